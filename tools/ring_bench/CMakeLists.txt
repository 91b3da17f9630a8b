find_package(benchmark REQUIRED)

add_executable(ring_bench ring_bench.cc abseil_index.cc chain_index.cc)
target_link_libraries(ring_bench PRIVATE hotrapfs_cache absl::flat_hash_set benchmark::benchmark)
