#!/bin/sh
# Makes the guest's disk, as root. The image appears only when it is complete.
set -eu
image=$1 packages=$2 mirror=$3 modules=$4 kernel=$5

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
root=$work/root

# mmdebstrap ignores this machine's apt settings, such as a proxy. The image does not keep them.
apt-config dump Acquire::http Acquire::https Acquire::Check-Date Acquire::Check-Valid-Until |
    install -m 600 /dev/stdin "$work/apt.conf"
mmdebstrap --variant=essential --include="$packages" --aptopt="$work/apt.conf" \
    bookworm "$root" "deb $mirror bookworm main"
rm "$root/etc/apt/apt.conf.d/99mmdebstrap"

cp -r "$modules" "$root/usr/lib/"
chroot "$root" depmod "$kernel"
mke2fs -q -F -t ext4 -d "$root" "$image.partial" 2G
mv "$image.partial" "$image"
