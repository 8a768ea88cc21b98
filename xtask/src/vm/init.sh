#!/bin/busybox sh
# The guest's first process: runs each line of /checks, and powers off.
/bin/busybox mkdir -p /dev /proc /run /sbin /sys /tmp /usr/bin /usr/sbin
/bin/busybox --install -s
export PATH=/opt:/bin:/sbin:/usr/bin:/usr/sbin BATON_BIN=/opt/baton
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
depmod
modprobe -a veth bridge 8021q sctp

failed=0
while read -r check; do
    case $check in '' | '#'*) continue ;; esac
    echo "vm: $check"
    sh -c "$check" </dev/null || { echo "vm: FAILED: $check" && failed=1; }
done </checks
[ $failed = 0 ] && echo "vm: all checks passed"
poweroff -f
