cmake_minimum_required(VERSION 3.21)
project(pycaw_example LANGUAGES CXX)

find_package(pycaw REQUIRED)
add_executable(example example.cpp)
target_link_libraries(example PRIVATE pycaw::core)
