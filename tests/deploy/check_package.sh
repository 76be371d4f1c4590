#!/usr/bin/env bash
# Usage: sudo tests/deploy/check_package.sh dist/rulmon_VERSION+deb13_amd64.deb
# Boots a blank Debian of the package's release, with no network, under QEMU, and runs on_gateway.sh in it.
# The first run also makes that Debian and the last release's package, and keeps both in build/.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
checkout=$(realpath "$here/../..")
version=$(dpkg-deb --field "$1" Version)
debian=${version##*+deb}
# shellcheck source=deploy/debian/release.sh
. "$checkout/deploy/debian/release.sh" "$debian"
blank=$checkout/build/blank-gateway-$debian
release=d32a3bd
released=$checkout/build/rulmon-$release-$debian.deb
mkdir -p "$checkout/build"
work=$(mktemp --directory --tmpdir="$checkout/build") # /tmp may be in memory
trap 'rm -rf "$work"' EXIT

make_blank_gateway() {
    chmod 755 "$work"
    mmdebstrap --variant=minbase --architectures=amd64 \
        --include=linux-image-amd64,systemd-sysv,udev,python3,mosquitto,mosquitto-clients \
        "$suite" "$work/root" "$mirror"
    mkdir -p "$blank"
    cp --dereference "$work"/root/{vmlinuz,initrd.img} "$blank"
    mkfs.ext4 -q -d "$work/root" "$work/disk" 3G
    mv "$work/disk" "$blank"
}

build_release() {
    mkdir "$work/release"
    git -C "$checkout" archive $release | tar --extract --directory "$work/release"
    # Its own script built only for the machine that it ran on.
    cp "$checkout"/deploy/debian/*.sh "$work/release/deploy/debian"
    make -C "$work/release" .venv/created
    "$work/release/deploy/debian/build.sh" "$debian" amd64
    mv "$work"/release/dist/*.deb "$released"
}

pack_packages() {
    mkdir "$work/parcel"
    cp "$released" "$work/parcel/release.deb"
    cp -r "$checkout/edge/outputs/web/static" "$work/parcel"
    cp "$1" "$work/parcel/old.deb"
    cp "$here"/{on_gateway.sh,webhook.py} "$work/parcel"
    dpkg-deb --raw-extract "$1" "$work/newer"
    sed -i 's/^Version: .*/&+1/' "$work/newer/DEBIAN/control"
    echo "## A changed sample." >>"$work/newer/usr/share/rulmon/rulmon.yaml"
    dpkg-deb -Zzstd -z1 --build "$work/newer" "$work/parcel/new.deb"
    tar --create --file "$work/parcel.tar" --directory "$work" parcel
}

[ -e "$blank/disk" ] || make_blank_gateway
[ -e "$released" ] || build_release
pack_packages "$1"

# A FIFO loops the USB serial adapter back: what the guest writes to it comes in as from a device.
mkfifo "$work/wire"
TMPDIR=$work timeout --foreground 3h qemu-system-x86_64 -cpu Nehalem -m 2G \
    -nic none -nographic -no-reboot -snapshot \
    -drive "file=$blank/disk,format=raw,if=virtio" -drive "file=$work/parcel.tar,format=raw,if=virtio" \
    -device qemu-xhci -chardev "pipe,id=wire,path=$work/wire" -device usb-serial,chardev=wire \
    -kernel "$blank/vmlinuz" -initrd "$blank/initrd.img" \
    -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off modprobe.blacklist=ftdi_sio
        systemd.mask=serial-getty@ttyS0.service systemd.unit=multi-user.target
        systemd.wants=kernel-command-line.service systemd.run_success_action=poweroff
        systemd.run_failure_action=poweroff
        systemd.run=\"sh -c 'tar xf /dev/vdb; bash /parcel/on_gateway.sh >/dev/ttyS0 2>&1'\"" \
    </dev/null | tee "$work/console"
grep -q '^All checks passed' "$work/console"
