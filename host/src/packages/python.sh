#!/bin/sh
# Builds a virtual environment at $TARGET, with the packages in the arguments.
set -euf

case $VERSION in
'') python=python3 ;;
[0-9]*) python=python$VERSION ;;
*) python=$VERSION ;;
esac
# Through a version manager's shim, to the interpreter itself. The clone is not to choose it.
interpreter=$(cd / && "$python" -c 'import sys; print(sys.executable)') ||
    missing "it needs $python, which is not installed; install it, or change language_version"

[ -z "$SOURCE" ] || set -- . "$@"
if [ -n "$INDEX" ]; then set -- --index-url "$INDEX" "$@"; else set -- --no-index "$@"; fi
for index in $MORE_INDEXES; do set -- --extra-index-url "$index" "$@"; done
for place in $LINKS; do set -- --find-links "$place" "$@"; done
for host in $TRUSTED_HOSTS; do set -- --trusted-host "$host" "$@"; done

if uv --version >/dev/null 2>&1; then
    export UV_NO_CONFIG=1 UV_PYTHON_DOWNLOADS=never UV_LINK_MODE=copy
    uv venv --quiet --no-project --python "$interpreter" "$TARGET"
    uv pip install --quiet --no-sources --compile-bytecode --python "$TARGET/bin/python" "$@"
else
    "$interpreter" -c 'import ensurepip' ||
        missing "$python has no pip; install uv, or your system's python3-venv"
    export PIP_CONFIG_FILE=/dev/null PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_INPUT=1 PIP_RETRIES=2
    "$interpreter" -m venv "$TARGET"
    "$TARGET/bin/python" -m pip install --quiet --no-cache-dir "$@"
fi
