#!/bin/sh
# dpdk.sh tag      prints the build tag dpdk if this machine can build with DPDK
# dpdk.sh install  installs DPDK's packages if they are missing, or says why it cannot
set -u

packages="libdpdk-dev dpdk-dev pkg-config gcc"

can_build() {
	[ "${CGO_ENABLED:-1}" != 0 ] && command -v "${CC:-gcc}" >/dev/null && pkg-config --atleast-version=22.11 libdpdk 2>/dev/null
}

give_up() {
	echo "DPDK is not available: $1." >&2
	if [ -n "${CI:-}" ]; then
		exit 1
	fi
	can_build || echo "Carrying on with the portable build." >&2
	exit 0
}

install() {
	if can_build && command -v dpdk-testpmd >/dev/null; then
		return
	fi
	[ "${CGO_ENABLED:-1}" != 0 ] || give_up "CGO_ENABLED is 0"
	command -v apt-get >/dev/null || give_up "there is no apt-get to install it; Waymark needs DPDK 22.11 or later, with its headers"
	echo "Installing DPDK with apt-get: $packages" >&2
	as_root=
	if [ "$(id -u)" != 0 ]; then
		as_root="sudo -n"
		command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; }; } ||
			give_up "installing it needs root (apt-get install $packages)"
	fi
	log=$($as_root sh -c "apt-get update -q; DEBIAN_FRONTEND=noninteractive apt-get install -qy -o DPkg::Lock::Timeout=120 $packages" 2>&1) ||
		give_up "apt-get failed: $(echo "$log" | tail -n 1)"
	can_build || give_up "this distribution's version is older than 22.11"
}

case "${1:-}" in
tag) if can_build; then echo dpdk; fi ;;
install) install ;;
*)
	echo "usage: $0 tag|install" >&2
	exit 2
	;;
esac
