# What a colcon workspace needs beyond the messages. A wheel gets these from pyproject.toml.

find_package(ament_cmake_python REQUIRED)
ament_python_install_package(stampc_core PACKAGE_DIR "${PROJECT_SOURCE_DIR}/src/stampc_core")
ament_python_install_package(cart_sim PACKAGE_DIR "${PROJECT_SOURCE_DIR}/src/cart_sim")

# rosidl has already made a Python package of this name, for the messages. Ours goes over it.
install(DIRECTORY src/stampc_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/stampc_ros"
  PATTERN __pycache__ EXCLUDE)

install_package_data()
install_script(stampc stampc_ros.cli bin)
