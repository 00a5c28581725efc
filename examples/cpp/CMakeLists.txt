cmake_minimum_required(VERSION 3.21)
project(pycaw_example LANGUAGES CXX)

# Without optimisation, a fit is many times slower.
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(pycaw REQUIRED)
foreach(program example forecast)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE pycaw::core)
endforeach()
