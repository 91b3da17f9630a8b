add_executable(heat_sim main.cc loads.cc peers.cc simulated_store.cc)
target_link_libraries(heat_sim PRIVATE hotrapfs_bench_load hotrapfs_tiering)
