hotrapfs_library(bench_load hotrapfs_base absl::flags absl::flags_parse)
