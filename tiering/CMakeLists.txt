add_subdirectory(cache)

hotrapfs_library(tiering hotrapfs_cache hotrapfs_ralt hotrapfs_base ${ROCKSDB} PkgConfig::lz4
                 PkgConfig::xxhash PkgConfig::zstd)
