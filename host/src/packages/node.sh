#!/bin/sh
# Installs the package in this directory, and those in the arguments, with $TARGET as npm's prefix.
set -eu

is_wanted() {
    case $("$1" --version 2>/dev/null). in "v${VERSION#v}".*) ;; *) return 1 ;; esac
}

mkdir -p "$TARGET/bin" "$TARGET/lib"
if [ -n "$VERSION" ] && [ "$VERSION" != lts ] && ! is_wanted node; then
    for node in "${NVM_DIR-/none}"/versions/node/*/bin/node "${FNM_DIR-/none}"/node-versions/*/installation/bin/node \
        "${MISE_DATA_DIR-/none}"/installs/node/*/bin/node; do
        if is_wanted "$node"; then ln -sf "$node" "$TARGET/bin/node"; fi
    done
    [ -e "$TARGET/bin/node" ] ||
        missing "it needs Node $VERSION, which is not installed; install it, or change language_version"
    PATH=$TARGET/bin:$PATH
fi
command -v npm >/dev/null || missing "it needs Node and npm, which are not on your PATH"

printf %s "$SCOPES" >"$HOME/.npmrc"
export NPM_CONFIG_AUDIT=false NPM_CONFIG_FUND=false NPM_CONFIG_PROGRESS=false NPM_CONFIG_LOGLEVEL=error \
    NPM_CONFIG_FETCH_RETRY_MINTIMEOUT=1000 NPM_CONFIG_FETCH_RETRY_MAXTIMEOUT=5000
if [ -n "$SOURCE" ]; then
    [ -e package.json ] || missing "its repository has no package.json"
    # Installed from its directory, it would be a link to this scratch copy.
    npm install --prefix . --include=dev --no-save
    mkdir "$HOME/packed"
    npm pack --pack-destination "$HOME/packed"
    set -- "$HOME"/packed/*.tgz "$@"
fi
npm install --global --prefix "$TARGET" -- "$@"
