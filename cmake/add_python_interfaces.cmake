# Builds the interfaces under `source` for Python alone, with their libraries in `destination`.
function(add_python_interfaces PROJECT_NAME source destination)
  # The C++ bindings would take most of the time.
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
  add_subdirectory("${CMAKE_CURRENT_FUNCTION_LIST_DIR}/python_interfaces" ${PROJECT_NAME})
endfunction()
