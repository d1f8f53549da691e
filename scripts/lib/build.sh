# shellcheck shell=bash
# Installs what the build needs, and builds. All that it prints goes to stderr.

# shellcheck source=scripts/lib/suite.sh
. "$ROOT/scripts/lib/suite.sh"

PRESET=default

install_build_packages() {
  local packages=(
    cmake make ninja-build pkg-config clang-19 llvm-19
    libcli11-dev libspdlog-dev nlohmann-json3-dev libpcre2-dev libhwloc-dev libxxhash-dev
    libelf-dev zlib1g-dev libzstd-dev libtomlplusplus-dev libedit-dev python3
    libcurl4-openssl-dev libssl-dev libicu-dev ca-certificates
    libjpeg-dev libpng-dev libwebp-dev libgif-dev libexif-dev
  )
  local recent=(libbpf-dev bpftool libcatch2-dev)
  if [ "$(debian_release)" = bookworm ]; then
    # Debian 12's own libbpf cannot load the scheduler. The newer bpftool needs libcap2.
    install_packages "${packages[@]}" libboost1.81-dev libboost-url1.81-dev libcap2 \
      debian-archive-keyring
    if [ ! -d "$CACHE/backports" ]; then
      say "Unpacking ${recent[*]} from bookworm-backports into $CACHE"
      suite_update bookworm-backports
      suite_unpack bookworm-backports "$CACHE/backports" "${recent[@]}"
    fi
  elif [ -n "$(debian_release)" ] || [ ! -f "$BUILD/build.ninja" ]; then
    # On another distribution this only prints the list, and once is enough.
    install_packages "${packages[@]}" libboost-dev libboost-url-dev "${recent[@]}"
  fi
}

# build [TARGET]...   With no target it builds everything, the tests too.
build() {
  install_build_packages
  if [ ! -f "$BUILD/build.ninja" ]; then
    cmake -S "$ROOT" -B "$BUILD" --preset "$PRESET" --log-level=WARNING >&2 ||
      die "CMake could not configure the build; its message is above"
  fi
  # A build with nothing to do prints nothing.
  ninja -C "$BUILD" "$@" |
    sed -u -E '/^ninja: (Entering|no work)|Re-checking globbed/d' >&2 ||
    die "the build failed; its message is above"
}
