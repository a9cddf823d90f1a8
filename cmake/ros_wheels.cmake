# Points CMake at the ROS 2 wheels in pip's build environment, and sets ROS_WHEELS_USABLE.

set(ROS_WHEELS_USABLE FALSE)
set(Python3_EXECUTABLE "${Python_EXECUTABLE}")
execute_process(
  COMMAND "${Python3_EXECUTABLE}" -c
    "import ament_package, pathlib; print(pathlib.Path(ament_package.__file__).parents[4])"
  OUTPUT_VARIABLE ros_prefix
  OUTPUT_STRIP_TRAILING_WHITESPACE
  RESULT_VARIABLE no_ros_wheels
  ERROR_QUIET)
if(no_ros_wheels)
  message(STATUS "There are no ROS 2 wheels for this platform: building without the messages")
  return()
endif()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "There is no C++ compiler: building without the messages, so without the nodes")
  return()
endif()

set(ROS_WHEELS_USABLE TRUE)
list(PREPEND CMAKE_PREFIX_PATH "${ros_prefix}")
set(ENV{AMENT_PREFIX_PATH} "${ros_prefix}")
set(BUILD_TESTING OFF)
