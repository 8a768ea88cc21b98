#!/bin/sh
# Runs in the guest: the black-box tests that match a filter, the ignored ones too, one at a time.
# Usage: tests FILTER [OPTION...]
set -eu
# The harness itself would pass a filter that matches nothing.
case $(black_box --list "$@") in
*': test'*) exec black_box --include-ignored --test-threads 1 "$@" ;;
*) echo "no test matches: $*" >&2 && exit 1 ;;
esac
