#!/bin/sh
# prebuilt.sh PACKAGE@vVERSION DIR   copies conda-forge's build of a Go program to DIR, and fails quietly if it cannot
#
# The linters take minutes to compile. This needs micromamba, and keeps nothing else.
set -eu
name=$(basename "${1%@*}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
micromamba create -qy --no-deps -r "$work" -p "$work/env" -c conda-forge "$name=${1#*@v}" >/dev/null 2>&1
version=$("$work/env/bin/$name" --version 2>/dev/null)
# That one cannot read the standard library of a later Go than its own.
[ "$name" != golangci-lint ] || echo "$version" | grep -qF "$(go env GOVERSION | cut -d. -f1,2)."
install -D "$work/env/bin/$name" "$2/$name"
