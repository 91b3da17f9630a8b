hotrapfs_library(cache hotrapfs_base ${ROCKSDB})
