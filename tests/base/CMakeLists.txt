hotrapfs_test(base hotrapfs_base)
