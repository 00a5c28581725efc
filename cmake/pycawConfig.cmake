# find_package(pycaw) gives the header-only target pycaw::core.

if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 QUIET NO_MODULE)
endif()
if(NOT TARGET Eigen3::Eigen)
  set(pycaw_FOUND FALSE)
  string(CONCAT pycaw_NOT_FOUND_MESSAGE
    "pycaw needs Eigen 3.4 or newer, and does not bundle it. Install it (libeigen3-dev, "
    "brew install eigen, or pip install cmeel-eigen) and add its prefix to CMAKE_PREFIX_PATH.")
  return()
endif()

include(CMakeFindDependencyMacro)
find_dependency(Threads)

if(NOT TARGET pycaw::core)
  get_filename_component(_pycaw_include "${CMAKE_CURRENT_LIST_DIR}/../../../include" ABSOLUTE)
  add_library(pycaw::core INTERFACE IMPORTED)
  set_target_properties(pycaw::core PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_pycaw_include}"
    INTERFACE_COMPILE_FEATURES cxx_std_17
    INTERFACE_LINK_LIBRARIES "Eigen3::Eigen;Threads::Threads")
  unset(_pycaw_include)
endif()
