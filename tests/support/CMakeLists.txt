hotrapfs_library(test_support hotrapfs_base GTest::gtest)
