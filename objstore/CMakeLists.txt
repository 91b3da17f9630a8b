hotrapfs_library(objstore hotrapfs_base $<TARGET_NAME_IF_EXISTS:hotrapfs_tiering> absl::inlined_vector absl::flat_hash_set OpenSSL::Crypto)
