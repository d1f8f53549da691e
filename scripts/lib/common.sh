# shellcheck shell=bash
# What every script needs: the project's folders, messages and a way to install packages.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
BUILD=${EGANG_BUILD_DIR:-$ROOT/build}
CACHE=${EGANG_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/egang}
export ROOT BUILD CACHE

# A message may quote a file's name, whose control characters a terminal would obey.
say() {
  local LC_ALL=C text=$*
  text=${text//[$'\001'-$'\010'$'\013'-$'\037'$'\177']/?}
  printf '%s\n' "${text//$'\302'[$'\200'-$'\237']/?}" >&2
}

die() {
  say "$(basename "$0"): $*"
  exit 1
}

usage_error() {
  say "$(basename "$0"): $*"
  exit 2
}

# Prints this Debian release's name, and nothing on another distribution.
debian_release() {
  local id
  id=$(sed -n 's/^ID=//p' /etc/os-release)
  if [ "$id" = debian ]; then
    sed -n 's/^VERSION_CODENAME=//p' /etc/os-release
  fi
}

as_root() {
  if [ "$(id -u)" -eq 0 ]; then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "this needs root, and sudo is not installed: $*"
  fi
}

# Installs those of the named Debian packages that are missing.
install_packages() {
  local package missing=()
  if [ -z "$(debian_release)" ]; then
    say "This is not Debian, so nothing is installed for you. You need the equivalents of: $*"
    return
  fi
  for package in "$@"; do
    if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
      missing+=("$package")
    fi
  done
  if [ ${#missing[@]} -eq 0 ]; then
    return
  fi
  say "Installing ${missing[*]}"
  # One unreachable third-party source must not stop us; a package that is really missing fails below.
  # Scripts that run side by side take turns, since apt does not wait for its lists.
  as_root flock /var/lib/apt apt-get update -qq >&2 || true
  as_root flock /var/lib/apt env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=600 "${missing[@]}" >/dev/null ||
    die "apt-get could not install: ${missing[*]}"
}
