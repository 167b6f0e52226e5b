# For add_subdirectory and FetchContent. Cargo runs only if sq::sq or sq::static is linked, so a
# project that uses Seqlock alone needs no Rust.
cmake_minimum_required(VERSION 3.16)
project(sq LANGUAGES C)

find_program(SQ_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin")
set(SQ_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds libsq")
set(libraries "${PROJECT_BINARY_DIR}/lib")
# CARGO and CC are shell words. CMake splits CC="ccache gcc" into a program and ARG1. A compiler
# launcher has no part here, since CC only links.
string(REPLACE ";" "\" \"" cargo "\"${SQ_CARGO}\"")
set(environment "CARGO=${cargo}" "CARGO_TARGET_DIR=${SQ_CARGO_TARGET_DIR}"
                "CC=\"${CMAKE_C_COMPILER}\" ${CMAKE_C_COMPILER_ARG1}")

if(SQ_CARGO AND NOT CMAKE_CROSSCOMPILING)
  set(build "${CMAKE_COMMAND}" -E env ${environment} bash "${PROJECT_SOURCE_DIR}/packaging/build.sh" "${libraries}")
else()
  set(build sh -c "echo 'libsq needs cargo and a native build: else install it, and use find_package(sq)' && false")
endif()
add_custom_target(sq_libraries COMMAND ${build} BYPRODUCTS "${libraries}/libsq.a" "${libraries}/libsq.so.0"
                  USES_TERMINAL VERBATIM)

# The libraries do not exist yet to be asked what they need. packaging/test.sh holds this list to
# the one that rustc gives.
include(packaging/sq-targets.cmake)
sq_define_targets("${PROJECT_SOURCE_DIR}/include" "${libraries}" "-lutil -lrt -lpthread -lm -ldl -lc")
add_dependencies(sq::sq sq_libraries)
add_dependencies(sq::static sq_libraries)

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  include(GNUInstallDirs)
  # Without CC, for the reason that the Makefile gives.
  add_custom_target(sqctl ALL
    COMMAND "${CMAKE_COMMAND}" -E env --unset=CC "CARGO_TARGET_DIR=${SQ_CARGO_TARGET_DIR}"
            ${SQ_CARGO} build --locked --release -p sqctl
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" USES_TERMINAL VERBATIM)
  add_dependencies(sqctl sq_libraries)
  install(CODE "
    execute_process(COMMAND bash \"${PROJECT_SOURCE_DIR}/packaging/install.sh\" \"${libraries}\"
      \"${SQ_CARGO_TARGET_DIR}/release/sqctl\" \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}\"
      \"${CMAKE_INSTALL_LIBDIR}\" RESULT_VARIABLE failed)
    if(failed)
      message(FATAL_ERROR \"libsq was not installed\")
    elseif(\"\$ENV{DESTDIR}\" STREQUAL \"\")
      message(STATUS \"To load libsq.so.0, run ldconfig as root if \${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_LIBDIR} \"
                     \"is a system folder, or else use LD_LIBRARY_PATH or an rpath.\")
    endif()")
endif()
