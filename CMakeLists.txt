# One build for `colcon build` and, through scikit-build-core (SKBUILD), for `pip install`.
cmake_minimum_required(VERSION 3.20)
project(stampc_ros LANGUAGES NONE)

# The commands that need no ROS cannot ask it for a share folder, so these lie beside the code.
macro(install_package_data)
  install(DIRECTORY config DESTINATION "${PYTHON_INSTALL_DIR}/stampc_core")
  install(DIRECTORY msg DESTINATION "${PYTHON_INSTALL_DIR}/stampc_ros/bags")
endmacro()

if(SKBUILD)
  set(PYTHON_INSTALL_DIR "../platlib")
  if(NOT SKBUILD_STATE STREQUAL "editable")  # which reads them from the checkout
    install_package_data()
  endif()
  include(cmake/ros_wheels.cmake)
  if(NOT ROS_WHEELS_USABLE)
    return()
  endif()
endif()

enable_language(C CXX)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
set(interface_dependencies action_msgs builtin_interfaces std_msgs)
foreach(package IN LISTS interface_dependencies)
  find_package(${package} REQUIRED)
endforeach()

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS
  action/*.action msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${interface_dependencies})
ament_export_dependencies(rosidl_default_runtime)

# The ROS 2 wheels export include folders of the machine that built them, which CMake refuses.
foreach(package IN LISTS interface_dependencies ITEMS service_msgs unique_identifier_msgs)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    foreach(folder IN LISTS folders)
      if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
        set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
      endif()
    endforeach()
  endif()
endforeach()

function(install_script name module destination)
  # Executable from the start, since --symlink-install links to this file.
  configure_file(cmake/script.py.in "scripts/${name}" @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/scripts/${name}" DESTINATION ${destination})
endfunction()

install_script(controller stampc_ros.nodes.controller lib/${PROJECT_NAME})
install_script(actuator stampc_ros.nodes.actuator lib/${PROJECT_NAME})
install_script(recorder stampc_ros.nodes.recorder lib/${PROJECT_NAME})
install_script(cart_sim cart_sim.node lib/${PROJECT_NAME})
install_script(mujoco_sim cart_sim.mujoco_node lib/${PROJECT_NAME})
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(NOT SKBUILD)
  include(cmake/workspace.cmake)
endif()

ament_package()
