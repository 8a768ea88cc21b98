#!/bin/sh
# Runs in the guest: each line of checks.txt, also after one has failed.
set -eu
modprobe -a virtio_pci virtio_net veth bridge 8021q sctp

failed=0
while read -r check; do
    case $check in '' | '#'*) continue ;; esac
    echo "vm: $check"
    start=$(date +%s)
    if sh -ec "$check" </dev/null; then
        echo "vm: passed in $(($(date +%s) - start)) s"
    else
        echo "vm: FAILED: $check"
        failed=1
    fi
done </opt/checks.txt
[ $failed = 0 ] && echo "vm: all checks passed"
