hotrapfs_library(fuse hotrapfs_objstore PkgConfig::fuse3)
target_compile_definitions(hotrapfs_fuse PUBLIC FUSE_USE_VERSION=312)
