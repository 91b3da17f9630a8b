hotrapfs_library(mount hotrapfs_fuse hotrapfs_objstore absl::strings)
target_link_libraries(hotrapfs_mount PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
target_compile_definitions(hotrapfs_mount PRIVATE HOTRAPFS_VERSION="${PROJECT_VERSION}")

add_executable(hotrapfs main.cc)
target_link_libraries(hotrapfs PRIVATE hotrapfs_mount)

# A sanitizer brings its own allocator.
if(NOT HOTRAPFS_SANITIZE)
  find_library(JEMALLOC jemalloc REQUIRED)
  target_link_libraries(hotrapfs PRIVATE ${JEMALLOC})
endif()
