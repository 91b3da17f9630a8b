add_subdirectory(support)
hotrapfs_test(objstore hotrapfs_test_store)
# The ageing test is the benchmark at a small size, even if that is not built.
target_sources(objstore_test PRIVATE ${PROJECT_SOURCE_DIR}/tools/bench/ageing/mail_server.cc)
