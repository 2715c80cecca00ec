# What setup.py builds, for a machine with no ROS: the solver, the filter, our messages, and
# stand-ins for the two message packages that PyPI lacks. All of it goes inside the Python package.
cmake_minimum_required(VERSION 3.20)
project(mav_nmpc_standalone C)

set(root "${CMAKE_CURRENT_SOURCE_DIR}/..")
add_subdirectory("${root}/mav_nmpc/solver" solver)
install(TARGETS mav_nmpc_core LIBRARY DESTINATION mav_nmpc/solver COMPONENT wheel)
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/solver/shape_tapes.json" DESTINATION mav_nmpc/solver
  COMPONENT wheel)
add_subdirectory("${root}/mav_nmpc/eskf" eskf)
install(TARGETS mav_nmpc_eskf LIBRARY DESTINATION mav_nmpc/eskf COMPONENT wheel)

if(NOT WITH_ROS)
  return()
endif()

enable_language(CXX)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(service_msgs REQUIRED)
find_package(trajectory_msgs REQUIRED)
include("${root}/cmake/mend_ros_wheels.cmake")
include("${root}/cmake/add_python_interfaces.cmake")

add_python_interfaces(mav_nmpc "${root}" mav_nmpc)
foreach(name rosflight_msgs tf2_msgs)
  add_python_interfaces(${name} "${root}/standalone/${name}" mav_nmpc/standins/${name})
endforeach()
