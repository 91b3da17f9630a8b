add_subdirectory(compat)
add_subdirectory(cache)

hotrapfs_library(tiering hotrapfs_cache hotrapfs_ralt hotrapfs_base ${ROCKSDB} PkgConfig::lz4
                 PkgConfig::xxhash PkgConfig::zstd)
# GCC 12 takes an empty std::optional for a mistake, depending on which sources it compiles together.
target_compile_options(hotrapfs_tiering PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
