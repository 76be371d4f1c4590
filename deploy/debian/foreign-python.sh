#!/usr/bin/env bash
# Usage: foreign-python.sh ARCH FOLDER
# Unpacks Debian's Python for another architecture, and writes FOLDER/python, which runs it under qemu-user.
# It needs neither root nor binfmt_misc, and changes nothing outside FOLDER.
set -euo pipefail
arch=$1
folder=$(realpath --canonicalize-missing "$2")
case $arch in
    arm64) emulator="qemu-aarch64-static -cpu cortex-a53" ;; # a Pi 3's, the oldest that must work
    amd64) emulator=qemu-x86_64-static ;;
esac

mkdir -p "$folder"/apt/{lists,archives}/partial
apt=(apt-get -qq -o "Dir::State=$folder/apt" -o "Dir::Cache=$folder/apt" -o Dir::State::status=/dev/null
    -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
for package in "$folder"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$folder/root"
done

# With -0, sys.executable is this script, so child processes are emulated too.
cat >"$folder/python" <<SCRIPT
#!/bin/sh
export PYTHONHOME="$folder/root/usr" CPATH="$folder/root/usr/include"
exec $emulator -L "$folder/root" -0 "\$0" "$folder/root/usr/bin/python3" "\$@"
SCRIPT
chmod +x "$folder/python"
