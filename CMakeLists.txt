cmake_minimum_required(VERSION 3.21...4.0)

file(STRINGS src/pycaw/_version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(pycaw VERSION ${version} LANGUAGES CXX)

option(PYCAW_PYTHON "Build the Python extension modules outside pip" OFF)
option(PYCAW_WERROR "Turn on compiler warnings, as errors" OFF)
option(PYCAW_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

# The C++ library is headers and a CMake package, so installing it needs neither Eigen nor Python.
if(SKBUILD)
  set(prefix pycaw/)
endif()
include(CMakePackageConfigHelpers)
write_basic_package_version_file(
  pycawConfigVersion.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(DIRECTORY src/cpp/include/ DESTINATION ${prefix}include)
install(FILES cmake/pycawConfig.cmake ${PROJECT_BINARY_DIR}/pycawConfigVersion.cmake
        DESTINATION ${prefix}share/cmake/pycaw)

if(SKBUILD OR PYCAW_PYTHON)
  include(cmake/PythonModules.cmake)
endif()
