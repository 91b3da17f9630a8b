hotrapfs_library(compat ${ROCKSDB})
