hotrapfs_test(cache hotrapfs_cache absl::flat_hash_set)
# The benchmark's indexes take the same tests as the cache's own, even if it is not built.
target_sources(cache_test PRIVATE ${PROJECT_SOURCE_DIR}/tools/ring_bench/abseil_index.cc
                                  ${PROJECT_SOURCE_DIR}/tools/ring_bench/chain_index.cc)
