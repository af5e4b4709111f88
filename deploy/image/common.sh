# shellcheck shell=bash
# What the image scripts share. Chroot isolation needs no container runtime.
cd "$(dirname "${BASH_SOURCE[0]}")/../.." || exit
export BUILDAH_ISOLATION="${BUILDAH_ISOLATION:-chroot}"
IMAGE="${IMAGE:-cellgauge:$(sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)}"
