#!/usr/bin/env bash
# Usage: unpack-python.sh DEBIAN ARCH FOLDER
# Unpacks the Python of a release of Debian, and writes FOLDER/python, which runs it on that release's libraries,
# under qemu-user if ARCH is foreign. It needs neither root nor binfmt_misc, and changes nothing outside FOLDER.
set -euo pipefail
# shellcheck source=deploy/debian/release.sh
. "$(dirname "$0")/release.sh" "$1"
arch=$2
folder=$(realpath --canonicalize-missing "$3")
root=$folder/root
case $arch in
    arm64) triplet=aarch64-linux-gnu emulator="qemu-aarch64-static -cpu cortex-a53" ;; # a Pi 3's, the oldest that must work
    amd64) triplet=x86_64-linux-gnu emulator=qemu-x86_64-static ;;
esac
[ "$arch" != "$(dpkg --print-architecture)" ] || emulator=
libraries=$root/usr/lib/$triplet

mkdir -p "$folder"/apt/{lists,archives}/partial "$root/usr/lib"
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$folder/sources.list"
apt=(apt-get -qq -o "Dir::State=$folder/apt" -o "Dir::Cache=$folder/apt" -o Dir::State::status=/dev/null
    -o "Dir::Etc::SourceList=$folder/sources.list" -o Dir::Etc::SourceParts=/dev/null -o APT::Default-Release=
    -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update --error-on=any
"${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libc6-dev libstdc++6
ln -s usr/lib "$root/lib"
for package in "$folder"/apt/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar --extract --keep-directory-symlink --directory "$root"
done
ln -sfn "../lib/$triplet/$(basename "$libraries"/ld-linux-*)" "$root/usr/bin/ld.so"
mkdir -p "$root/lib64" # the linker looks for the loader here, where Debian's link would lead out of the root
ln -sfr "$libraries"/ld-linux-* "$root/lib64"
# Debian 12's libm.so and others lead out of it too. The linker would take this machine's, or else the static one.
find "$libraries" -maxdepth 1 -type l -lname '/*' | while read -r link; do
    ln -sfn "$root$(readlink "$link")" "$link"
done

# This machine's compiler is pointed at the release's C library, so that what it builds needs no newer one.
# With --argv0, sys.executable is this script, so child processes run in the same way.
cat >"$folder/python" <<SCRIPT
#!/bin/sh
export PYTHONHOME="$root/usr" CPATH="$root/usr/include/$triplet:$root/usr/include"
export LDFLAGS="--sysroot=$root -L$libraries"
exec $emulator "$root/usr/bin/ld.so" --library-path "$libraries" --argv0 "\$0" "$root/usr/bin/python3.$minor" "\$@"
SCRIPT
chmod +x "$folder/python"
