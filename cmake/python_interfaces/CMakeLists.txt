# The body of add_python_interfaces(): rosidl needs a build folder for each package.
file(GLOB interfaces RELATIVE "${source}"
  "${source}/action/*.action" "${source}/msg/*.msg" "${source}/srv/*.srv")
list(TRANSFORM interfaces PREPEND "${source}:")
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES action_msgs geometry_msgs std_msgs trajectory_msgs SKIP_INSTALL)

# ROS opens a type support by its bare name. Linking it in has it loaded by then.
set(module ${PROJECT_NAME}_s__rosidl_typesupport_c)
if(NOT TARGET ${module})
  set(module ${PROJECT_NAME}__rosidl_typesupport_c__pyext)  # This is its name in Humble.
endif()
set(libraries generator_c generator_py typesupport_c typesupport_fastrtps_c
  typesupport_introspection_c)
list(TRANSFORM libraries PREPEND ${PROJECT_NAME}__rosidl_)
target_link_options(${module} PRIVATE -Wl,--no-as-needed)
# Not target_link_libraries: each distribution has used another of its two signatures already.
set_property(TARGET ${module} APPEND PROPERTY LINK_LIBRARIES ${libraries})

set_target_properties(${module} ${libraries} PROPERTIES INSTALL_RPATH "$ORIGIN")
install(TARGETS ${module} ${libraries} LIBRARY DESTINATION ${destination} COMPONENT wheel)
set(generated "${CMAKE_CURRENT_BINARY_DIR}/rosidl_generator_py/${PROJECT_NAME}")
install(DIRECTORY "${generated}/action" "${generated}/msg" "${generated}/srv"
  DESTINATION ${destination} OPTIONAL COMPONENT wheel FILES_MATCHING PATTERN "*.py")
if(NOT PROJECT_NAME STREQUAL "mav_nmpc")
  install(FILES "${generated}/__init__.py" DESTINATION ${destination} COMPONENT wheel)
endif()
