hotrapfs_test(cache hotrapfs_cache)
