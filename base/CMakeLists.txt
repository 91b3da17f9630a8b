hotrapfs_library(base fmt::fmt spdlog::spdlog absl::flat_hash_map PkgConfig::urcu ${ROARING}
                 Threads::Threads)
