#!/bin/sh
# A stand-in control plane: hands ue1 over with nothing but curl.
# Usage: handover.sh SOURCE_SOCKET TARGET_SOCKET
set -eu
source_socket=$1 target_socket=$2
cd "$(dirname "$0")"

call() {
    socket=$1 method=$2 path=$3
    shift 3
    curl -sS --fail-with-body --unix-socket "$socket" -X "$method" "$@" "http://baton/v1/$path"
}

# Preparation: the target first, so that its tunnel is there when forwarding starts.
call "$target_socket" POST ues --data-binary @target.toml >&2
call "$source_socket" POST ues --data-binary @source.toml >&2

# Execution: a real control plane carries the answer's "hex" over SCTP.
status_transfer=$(call "$source_socket" POST ues/ue1/freeze)
call "$target_socket" POST signal --data-binary "$status_transfer" >&2

# Completion: there is no core here to send End Markers, so the source sends its own.
call "$source_socket" DELETE 'ues/ue1?now=true' >&2
call "$target_socket" GET ues/ue1
