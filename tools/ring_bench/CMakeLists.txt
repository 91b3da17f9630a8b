find_package(benchmark REQUIRED)

add_executable(ring_bench ring_bench.cc)
target_link_libraries(ring_bench PRIVATE hotrapfs_cache benchmark::benchmark)
