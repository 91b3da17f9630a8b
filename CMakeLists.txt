cmake_minimum_required(VERSION 3.25)
project(hotrapfs VERSION 0.2.0 LANGUAGES CXX
        DESCRIPTION "Tiered FUSE filesystem for millions of small files")

option(HOTRAPFS_TESTS "Build the tests" ON)
option(HOTRAPFS_BENCHMARKS "Build the benchmarks" ON)
option(HOTRAPFS_WERROR "Treat warnings as errors, as the tests do" OFF)
set(HOTRAPFS_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

include(cmake/toolchain.cmake)
include(cmake/dependencies.cmake)
include(cmake/versions.cmake)
include(cmake/targets.cmake)

# Each layer depends only on those listed before it.
foreach(layer base ralt tiering objstore fuse mount)
  add_subdirectory(${layer})
endforeach()

add_subdirectory(packaging)
if(HOTRAPFS_BENCHMARKS)
  add_subdirectory(tools)
endif()
if(HOTRAPFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
