include(GNUInstallDirs)

install(TARGETS hotrapfs)
install(PROGRAMS mount.fuseblk.hotrapfs umount.fuse.hotrapfs DESTINATION ${CMAKE_INSTALL_SBINDIR})
install(FILES hotrapfs.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES hotrapfs.bash RENAME hotrapfs
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_PACKAGE_CONTACT "The hotrapfs developers")
set(CPACK_PACKAGE_DESCRIPTION
    "Keeps metadata and hot files on a small SSD and everything else on a large
hard disk, which it writes sequentially and lets sleep.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION otherosfs)
# dpkg-shlibdeps finds the libraries; fuse3 has fusermount3 and mount.fuse3.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS fuse3)
set(CPACK_OUTPUT_CONFIG_FILE ${PROJECT_BINARY_DIR}/CPackConfig.cmake)
set(CPACK_SOURCE_OUTPUT_CONFIG_FILE ${PROJECT_BINARY_DIR}/CPackSourceConfig.cmake)
include(CPack)
