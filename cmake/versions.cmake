# Refuses the versions that are known not to work. docs/compatibility.md says which were tried.

# require_version(NAME VERSION LEAST REASON)
function(require_version name version least reason)
  if(version VERSION_LESS least)
    message(FATAL_ERROR "${name} ${version} is too old: hotrapfs needs ${least}, for ${reason}.")
  endif()
endfunction()

file(READ ${ROCKSDB_INCLUDE}/rocksdb/version.h header)
string(REGEX MATCH "ROCKSDB_MAJOR ([0-9]+).*ROCKSDB_MINOR ([0-9]+)" ignored "${header}")
set(rocksdb_version ${CMAKE_MATCH_1}.${CMAKE_MATCH_2})

if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  require_version(GCC ${CMAKE_CXX_COMPILER_VERSION} 12 "its C++20 library")
endif()
require_version(libfuse ${fuse3_VERSION} 3.14 "fuse_session_custom_io")
require_version(liburing ${uring_VERSION} 2.3 "the large commands that FUSE uses")
require_version(RocksDB ${rocksdb_version} 7.8 "the interfaces of its cache and its listeners")
if(rocksdb_version VERSION_GREATER 7.9 AND rocksdb_version VERSION_LESS 8.1)
  message(FATAL_ERROR "RocksDB ${rocksdb_version} is not supported: its cache has lost the old way "
                      "to report evictions, and lacks the new one. Use 7.8, 7.9, or 8.1 to 9.10.")
endif()
if(rocksdb_version VERSION_GREATER 9.10)
  message(FATAL_ERROR "RocksDB ${rocksdb_version} is too new: nobody has checked that older builds "
                      "and the repair tools can read the files that it writes. Use 9.10 or earlier.")
endif()
