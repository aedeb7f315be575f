#!/bin/sh
# Numba will not read a cache that it cannot write to, so it gets a copy of the image's kernels.
# On a CPU unlike the builder's it compiles them again, into that copy.
set -eu

build=$(ls /opt/mmaccess/kernels)
kernels="$NUMBA_CACHE_DIR/$build"
if [ ! -d "$kernels" ]; then
    mkdir -p "$NUMBA_CACHE_DIR"
    partial=$(mktemp -d "$kernels.XXXXXX")
    cp -R "/opt/mmaccess/kernels/$build/." "$partial"
    # A container that shares the folder may have got there first.
    mv -T "$partial" "$kernels" 2>/dev/null || rm -r "$partial"
fi

export NUMBA_CACHE_DIR="$kernels"
exec mmaccess "$@"
