hotrapfs_library(cache hotrapfs_base absl::flat_hash_set ${ROCKSDB})
