hotrapfs_library(fuse hotrapfs_objstore PkgConfig::fuse3 PkgConfig::uring)
target_compile_definitions(hotrapfs_fuse PUBLIC FUSE_USE_VERSION=312)
