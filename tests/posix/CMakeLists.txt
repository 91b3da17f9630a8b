hotrapfs_test(posix hotrapfs_mounted)
target_compile_definitions(posix_test PRIVATE HOTRAPFS_SOURCE="${PROJECT_SOURCE_DIR}")
