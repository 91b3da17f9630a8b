add_subdirectory(load)

add_executable(bench_slow_disk slow_disk.cc)
target_link_libraries(bench_slow_disk PRIVATE hotrapfs_bench_load PkgConfig::fuse3)

add_executable(bench_small_files small_files.cc)
target_link_libraries(bench_small_files PRIVATE hotrapfs_bench_load)

file(GLOB sources CONFIGURE_DEPENDS engine/*.cc)
add_executable(bench_engine ${sources})
target_link_libraries(bench_engine PRIVATE hotrapfs_bench_load hotrapfs_tiering ${ROCKSDB})

add_executable(bench_ageing ageing/main.cc ageing/mail_server.cc)
target_link_libraries(bench_ageing PRIVATE hotrapfs_bench_load hotrapfs_objstore)

add_executable(bench_scale scale.cc)
target_link_libraries(bench_scale PRIVATE hotrapfs_bench_load hotrapfs_objstore)
