set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# Most of a file's compile time goes to headers that its neighbours include too.
option(CMAKE_UNITY_BUILD "Compile several sources at a time" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 12 CACHE STRING "Sources to compile at a time; 0 for a whole target")

# The default build is optimised, and keeps its assertions and line numbers.
if(NOT CMAKE_BUILD_TYPE)
  if(HOTRAPFS_SANITIZE)
    add_compile_options(-O1 -g1)
  else()
    add_compile_options(-O2 -g1)
  endif()
endif()
add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers -fno-omit-frame-pointer)
if(HOTRAPFS_WERROR)
  add_compile_options(-Werror)
endif()
add_compile_definitions(_FILE_OFFSET_BITS=64)

if(HOTRAPFS_SANITIZE)
  add_compile_options(-fsanitize=${HOTRAPFS_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${HOTRAPFS_SANITIZE})
endif()

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()
