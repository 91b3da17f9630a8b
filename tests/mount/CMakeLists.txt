hotrapfs_test(mount hotrapfs_mount hotrapfs_mounted)
target_compile_definitions(mount_test PRIVATE HOTRAPFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}"
                                              HOTRAPFS_BUILD_DIR="${PROJECT_BINARY_DIR}")
