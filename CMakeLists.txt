# The colcon build. pip uses setup.py and standalone/ instead.
cmake_minimum_required(VERSION 3.20)
project(mav_nmpc C CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(service_msgs QUIET)  # Humble has none, and needs none.
find_package(std_msgs REQUIRED)
find_package(trajectory_msgs REQUIRED)
include(cmake/mend_ros_wheels.cmake)
include(cmake/add_python_interfaces.cmake)
ament_get_python_install_dir(python_dir)

# Stand-ins are no ROS packages, and come last on the import path: they cannot hide a real one.
foreach(name rosflight_msgs tf2_msgs)
  find_package(${name} QUIET)
  if(NOT ${name}_FOUND)
    add_python_interfaces(${name} "${CMAKE_CURRENT_SOURCE_DIR}/standalone/${name}"
      "${python_dir}/mav_nmpc/standins/${name}")
  endif()
endforeach()

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}"
  action/*.action msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES action_msgs geometry_msgs std_msgs trajectory_msgs)

add_subdirectory(mav_nmpc/solver)
install(TARGETS mav_nmpc_core LIBRARY DESTINATION "${python_dir}/mav_nmpc/solver")
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/mav_nmpc/solver/shape_tapes.json"
  DESTINATION "${python_dir}/mav_nmpc/solver")
add_subdirectory(mav_nmpc/eskf)
install(TARGETS mav_nmpc_eskf LIBRARY DESTINATION "${python_dir}/mav_nmpc/eskf")

# rosidl has installed a Python package mav_nmpc already, so the sources go on top of it.
# Left out is what an editable pip install puts among them.
install(DIRECTORY mav_nmpc mav_thrust_estimator DESTINATION "${python_dir}"
  PATTERN "*.so" EXCLUDE
  PATTERN "shape_tapes.json" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
  PATTERN "action/*" EXCLUDE
  PATTERN "msg/*" EXCLUDE
  PATTERN "srv/*" EXCLUDE
  PATTERN "standins/*" EXCLUDE)

function(install_script name module destination)
  file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/${name}.in"
    "#!${Python3_EXECUTABLE}\nfrom ${module} import main\n\nraise SystemExit(main())\n")
  configure_file("${CMAKE_CURRENT_BINARY_DIR}/${name}.in" scripts/${name} COPYONLY
    FILE_PERMISSIONS OWNER_WRITE OWNER_READ OWNER_EXECUTE GROUP_READ GROUP_EXECUTE
    WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/scripts/${name}" DESTINATION ${destination})
endfunction()

install_script(mav-nmpc mav_nmpc.cli.main bin)
install_script(link_keeper mav_nmpc.ros.launching.link_keeper lib/${PROJECT_NAME})
install_script(nmpc_node mav_nmpc.ros.nodes.nmpc_node lib/${PROJECT_NAME})
install_script(simulator_node mav_nmpc.ros.nodes.simulator_node lib/${PROJECT_NAME})
install_script(thrust_estimator_node mav_thrust_estimator.node lib/${PROJECT_NAME})

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
