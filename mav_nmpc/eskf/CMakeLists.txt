cmake_minimum_required(VERSION 3.16)
project(mav_nmpc_eskf C)

option(MAV_NMPC_WERROR "Treat compiler warnings as errors" OFF)
if(NOT Python3_EXECUTABLE)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
endif()

set(generated ${CMAKE_CURRENT_BINARY_DIR}/eskf_model.c)
add_custom_command(
  OUTPUT ${generated} ${CMAKE_CURRENT_BINARY_DIR}/eskf_model.h
  COMMAND ${Python3_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/model.py ${CMAKE_CURRENT_BINARY_DIR}
  DEPENDS model.py)

file(GLOB written CONFIGURE_DEPENDS core/*.c)
add_library(mav_nmpc_eskf SHARED ${written} ${generated})
set_target_properties(mav_nmpc_eskf PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF SUFFIX .so)
target_include_directories(mav_nmpc_eskf PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(mav_nmpc_eskf PRIVATE m)
# Optimised whatever the build type: colcon's default has no optimisation. Products and sums are not
# fused, so that a flight that is replayed on another processor rounds as it did.
target_compile_options(mav_nmpc_eskf PRIVATE
  -O3 -fno-math-errno -ffp-contract=off $<$<C_COMPILER_ID:GNU>:-fno-semantic-interposition>
  $<$<BOOL:${MAV_NMPC_WERROR}>:-Werror>)
set_source_files_properties(${written} PROPERTIES COMPILE_OPTIONS "-Wall;-Wextra;-Wpedantic;-Wshadow")
