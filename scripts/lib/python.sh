# shellcheck shell=bash
# A Python environment in the cache, for the linters, for plots and for fetching the test model.

VENV=$CACHE/venv
export MATPLOTLIB=matplotlib==3.10.7

venv_pip() {
  if [ ! -x "$VENV/bin/pip" ]; then
    install_packages python3 python3-venv ca-certificates
    python3 -m venv --clear "$VENV" >&2 || die "cannot make a Python environment in $VENV"
  fi
  "$VENV/bin/python" -m pip --quiet --disable-pip-version-check "$@" >&2
}
