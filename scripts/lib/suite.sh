# shellcheck shell=bash
# Unpacks packages of another Debian suite into the cache. The machine's apt set-up stays as it is,
# and apt still checks the archive's signatures.

debian_mirror() {
  local mirror
  # shellcheck disable=SC2016 # $(REPO_URI) is apt's own placeholder.
  local query=(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian')
  mirror=$("${query[@]}" | head -n 1)
  if [ -z "$mirror" ]; then
    as_root apt-get update -qq >&2 || true
    mirror=$("${query[@]}" | head -n 1)
  fi
  [ -n "$mirror" ] || die "apt's sources name no Debian mirror"
  printf '%s\n' "$mirror"
}

# suite_apt SUITE apt-get|apt-cache ARGUMENTS...
suite_apt() {
  local state=$CACHE/apt/$1 tool=$2
  shift 2
  "$tool" -qq \
    -o "Dir::Etc::sourcelist=$state/sources.list" \
    -o "Dir::Etc::sourceparts=$state/none" \
    -o "Dir::State::lists=$state/lists" \
    -o "Dir::State::status=$state/status" \
    -o "Dir::Cache=$state/cache" \
    -o "APT::Sandbox::User=$(id -un)" \
    -o Acquire::Languages=none \
    "$@"
}

suite_update() {
  local suite=$1 state=$CACHE/apt/$1 mirror
  mirror=$(debian_mirror) || exit
  mkdir -p "$state/lists/partial" "$state/cache/archives/partial" "$state/none"
  touch "$state/status"
  printf 'deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] %s %s main\n' \
    "$mirror" "$suite" >"$state/sources.list"
  suite_apt "$suite" apt-get update >&2 || die "cannot read the package list of $suite"
}

# suite_unpack SUITE FOLDER PACKAGE...   FOLDER appears only when it is whole.
suite_unpack() {
  local suite=$1 folder=$2 work archive
  shift 2
  mkdir -p "$(dirname "$folder")"
  work=$(mktemp -d "$folder.XXXXXX")
  if ! (cd "$work" && suite_apt "$suite" apt-get download "$@" >&2); then
    rm -rf "$work"
    die "cannot download $* from $suite"
  fi
  for archive in "$work"/*.deb; do
    dpkg-deb -x "$archive" "$work/root"
  done
  rm -rf "$folder"
  mv "$work/root" "$folder"
  rm -rf "$work"
}
