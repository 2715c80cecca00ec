cmake_minimum_required(VERSION 3.16)
project(mav_nmpc_core C)

option(MAV_NMPC_WERROR "Treat compiler warnings as errors" OFF)
if(NOT Python3_EXECUTABLE)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
endif()

set(generated ${CMAKE_CURRENT_BINARY_DIR}/model_kernels.h)
add_custom_command(
  OUTPUT ${generated}
  COMMAND ${Python3_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/generate_kernels.py ${generated}
  DEPENDS generate_kernels.py model.py)
add_custom_target(mav_nmpc_model_kernels DEPENDS ${generated})

# The shapes' distances, as tapes for the core. Whoever installs the library installs these too.
set(root ${CMAKE_CURRENT_SOURCE_DIR}/../..)
set(tapes ${CMAKE_CURRENT_BINARY_DIR}/shape_tapes.json)
file(GLOB shapes CONFIGURE_DEPENDS ${root}/mav_nmpc/obstacles/*.py)
add_custom_command(
  OUTPUT ${tapes}
  COMMAND ${Python3_EXECUTABLE} ${root}/cmake/record_shapes.py ${tapes}
  DEPENDS ${root}/cmake/record_shapes.py tape.py ${shapes})
add_custom_target(mav_nmpc_shape_tapes ALL DEPENDS ${tapes})

function(configure_core_target target)
  set_target_properties(${target} PROPERTIES
    C_STANDARD 99 C_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON)
  # Optimised whatever the build type: colcon's default has no optimisation.
  target_compile_options(${target} PRIVATE
    -O3 -fno-math-errno -ffp-contract=fast -Wall -Wextra -Wpedantic -Wshadow
    $<$<BOOL:${MAV_NMPC_WERROR}>:-Werror>)
endfunction()

add_library(mav_nmpc_core SHARED
  core/api.c core/fleet.c core/reference.c core/route.c core/scan.c)
configure_core_target(mav_nmpc_core)
set_target_properties(mav_nmpc_core PROPERTIES SUFFIX .so)
target_link_libraries(mav_nmpc_core PRIVATE m)

# The same source once for each vector width; api.c picks one at run time.
function(add_kernels lanes)
  add_library(mav_nmpc_kernels_${lanes} OBJECT core/kernels.c)
  configure_core_target(mav_nmpc_kernels_${lanes})
  add_dependencies(mav_nmpc_kernels_${lanes} mav_nmpc_model_kernels)
  target_include_directories(mav_nmpc_kernels_${lanes} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
  target_compile_definitions(mav_nmpc_kernels_${lanes} PRIVATE LANES=${lanes})
  target_compile_options(mav_nmpc_kernels_${lanes} PRIVATE ${ARGN})
  target_sources(mav_nmpc_core PRIVATE $<TARGET_OBJECTS:mav_nmpc_kernels_${lanes}>)
  target_compile_definitions(mav_nmpc_core PRIVATE HAVE_LANES_${lanes})
endfunction()

add_kernels(1)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(2)
  add_kernels(4 -mavx2 -mfma)
  add_kernels(8 -mavx512f -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  add_kernels(2)
endif()
