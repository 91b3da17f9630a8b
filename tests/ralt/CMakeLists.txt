hotrapfs_test(ralt hotrapfs_ralt)
