#!/bin/sh
# Installs the programs of the crate in this directory into $TARGET. An argument `cli:NAME[:VERSION]`
# is a further program, and any other a library for that crate.
set -eu

command -v cargo >/dev/null || missing "it needs cargo, which is not on your PATH"
case $(rustc --version) in
"rustc $VERSION"[.\ ]*) ;;
*) [ -z "$VERSION" ] || export RUSTUP_TOOLCHAIN="$VERSION" ;;
esac
rustc --version >/dev/null ||
    missing "it needs Rust $VERSION, which is not installed; install it, or change language_version"

if [ -n "$INDEX" ]; then
    mkdir -p "$HOME/.cargo"
    printf '[source]\ncrates-io.replace-with = "own"\nown.registry = %s\n' "$INDEX" >"$HOME/.cargo/config.toml"
fi
for package in "$@"; do
    wanted=$(printf %s "${package#cli:}" | tr : @)
    case $package in
    cli:*) cargo install --quiet --bins --root "$TARGET" -- "$wanted" ;;
    *) cargo add --quiet -- "$wanted" ;;
    esac
done
[ -z "$SOURCE" ] || cargo install --quiet --bins --root "$TARGET" --path .
