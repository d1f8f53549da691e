# What `cmake --install` and the .deb hold.
include(GNUInstallDirs)
set(doc ${CMAKE_INSTALL_DATAROOTDIR}/doc/elastic-gang)

install(TARGETS egang egangd)
install(TARGETS scx_egang DESTINATION ${CMAKE_INSTALL_SBINDIR})
install(TARGETS egang-picture egang-pull DESTINATION libexec/egang)

foreach(unit egangd.service egangd.socket scx-egang.service)
  configure_file(${unit}.in ${unit} @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${unit} DESTINATION lib/systemd/system)
endforeach()
install(FILES sysusers.conf DESTINATION lib/sysusers.d RENAME egang.conf)

# A setting that is already there stays as its owner left it.
function(install_setting source path)
  install(CODE "
    if(NOT EXISTS \"\$ENV{DESTDIR}${path}\")
      configure_file(\"${CMAKE_CURRENT_SOURCE_DIR}/${source}\" \"\$ENV{DESTDIR}${path}\"
                     COPYONLY NO_SOURCE_PERMISSIONS)
    endif()")
endfunction()
install_setting(default ${CMAKE_INSTALL_FULL_SYSCONFDIR}/default/egang)
install_setting(egangd.toml ${CMAKE_INSTALL_FULL_SYSCONFDIR}/egang/egangd.toml)

find_program(PYTHON3 python3 REQUIRED)
# A page is made from its program's --help, which a cross build cannot run.
if(NOT CMAKE_CROSSCOMPILING)
  set(pages egang.1 egangd.1 scx_egang.8)
endif()
foreach(page IN LISTS pages)
  string(REGEX MATCH "(.*)\\.(.)" _ ${page})
  set(program ${CMAKE_MATCH_1})
  add_custom_command(OUTPUT ${page}
    COMMAND ${PYTHON3} ${CMAKE_CURRENT_SOURCE_DIR}/make_man_page.py $<TARGET_FILE:${program}>
            ${CMAKE_CURRENT_SOURCE_DIR}/${page}.in ${page}
    DEPENDS ${program} ${page}.in make_man_page.py)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${page}
    DESTINATION ${CMAKE_INSTALL_MANDIR}/man${CMAKE_MATCH_2})
endforeach()
foreach(program egang egangd scx_egang)
  install(FILES completion.bash
    DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/bash-completion/completions RENAME ${program})
endforeach()
add_custom_target(installable ALL DEPENDS ${pages})

install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${doc})
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${doc} RENAME copyright)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs ${PROJECT_SOURCE_DIR}/LICENSES DESTINATION ${doc})
install(FILES nginx.conf DESTINATION ${doc}/examples)
install(DIRECTORY kubernetes DESTINATION ${doc}/examples)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME elastic-gang)
set(CPACK_PACKAGE_CONTACT "The Elastic Gang authors")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "language models on cores that the scheduler lends")
set(CPACK_PACKAGE_DESCRIPTION
  "A sched_ext CPU scheduler, and an inference daemon that borrows CPUs\nfrom it. Installing switches nothing on.")
set(CPACK_SET_DESTDIR ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "ca-certificates, systemd | systemd-standalone-sysusers")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst postrm prerm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
