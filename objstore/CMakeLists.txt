hotrapfs_library(objstore hotrapfs_base $<TARGET_NAME_IF_EXISTS:hotrapfs_tiering> absl::inlined_vector absl::flat_hash_set OpenSSL::Crypto)
# GCC 12 takes the unused part of an absl::InlinedVector for a mistake.
target_compile_options(hotrapfs_objstore PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
