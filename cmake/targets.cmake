# hotrapfs_library(NAME LIBRARIES...): a static library of every source in and below this
# folder, except in folders that are targets of their own.
function(hotrapfs_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  get_directory_property(folders SUBDIRECTORIES)
  foreach(folder ${folders})
    file(GLOB_RECURSE theirs ${folder}/*.cc)
    list(REMOVE_ITEM sources ${theirs})
  endforeach()
  add_library(hotrapfs_${name} STATIC ${sources})
  target_include_directories(hotrapfs_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(hotrapfs_${name} PUBLIC ${ARGN})
endfunction()

# hotrapfs_test(NAME LIBRARIES...): the program NAME_test, of every source in this folder.
function(hotrapfs_test name)
  file(GLOB sources CONFIGURE_DEPENDS *.cc)
  add_executable(${name}_test ${sources})
  target_link_libraries(${name}_test PRIVATE ${ARGN} hotrapfs_test_support GTest::gtest_main)
  # Test bodies are long and run once: optimising them costs more time than it saves.
  target_compile_options(${name}_test PRIVATE -O0)
  gtest_discover_tests(${name}_test DISCOVERY_MODE PRE_TEST TEST_PREFIX ${name}.
                       PROPERTIES TIMEOUT 600)
endfunction()
