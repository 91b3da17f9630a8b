hotrapfs_library(ralt hotrapfs_base absl::flat_hash_map absl::btree ${ROCKSDB})
