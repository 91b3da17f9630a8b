hotrapfs_test(crash hotrapfs_objstore hotrapfs_test_store GTest::gmock)
target_compile_definitions(crash_test PRIVATE HOTRAPFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
