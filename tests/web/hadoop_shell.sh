#!/usr/bin/env bash
# Runs Hadoop's own `fs` shell against an rdfs cluster over webhdfs://. It needs Java 17.
#
#   tests/web/hadoop_shell.sh [HOST:PORT]      a NameNode's HTTP address (default: 127.0.0.1:9870)
set -euo pipefail
peer=$(dirname "$0")/../../benches/peers/hdfs-peer
remote=webhdfs://${1:-127.0.0.1:9870}/hadoop-shell-$$
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export HDFS_PEER_CLIENT_OPTS=${HDFS_PEER_CLIENT_OPTS:--XX:TieredStopAtLevel=1 -XX:+UseSerialGC}

fs() {
  echo "hadoop fs $*" >&2
  "$peer" client "$@"
}

# Passes if what comes in matches the extended regular expression.
shows() {
  local output
  output=$(cat)
  grep -Eq -- "$1" <<<"$output" || { printf 'expected %s, got:\n%s\n' "$1" "$output" >&2; return 1; }
}

refused() {
  local cause=$1
  shift
  if fs "$@" 2>"$scratch/error"; then echo "hadoop fs $* should have failed" >&2; return 1; fi
  shows "$cause" <"$scratch/error"
}

mkdir -p "$scratch/tree/year=2024"
head -c 5000000 /dev/urandom >"$scratch/tree/large"
echo odd >"$scratch/tree/year=2024/a b+c;d%41#é"
: >"$scratch/tree/empty"

fs -mkdir -p "$remote/moved"
fs -D dfs.blocksize=1048576 -put "$scratch/tree" "$remote"
fs -ls -R "$remote" | shows 'year=2024/a b\+c;d%41#é$'
fs -get "$remote/tree" "$scratch/back"
diff -r "$scratch/tree" "$scratch/back"
refused 'File exists' -put "$scratch/tree/large" "$remote/tree/large"
refused 'No such file' -cat "$remote/absent"
fs -cp "$remote/tree/large" "$remote/copy"
fs -mv "$remote/copy" "$remote/moved"
echo appended | fs -appendToFile - "$remote/moved/copy"
fs -tail "$remote/moved/copy" | tail -c 9 | shows '^appended$'
fs -truncate -w 1500000 "$remote/moved/copy"
fs -cat "$remote/moved/c*" | cmp - <(head -c 1500000 "$scratch/tree/large")
fs -checksum "$remote/tree/large" | shows 'MD5-of-2048MD5-of-512CRC32C'
fs -setrep -w 2 "$remote/tree/large"
fs -chmod 600 "$remote/tree/large"
fs -chown ann:staff "$remote/tree/large"
fs -stat '%a %u %g %r %b' "$remote/tree/large" | shows '^600 ann staff 2 5000000$'
fs -test -r "$remote/tree/large"
fs -count "$remote" | shows '^ +4 +4 +6500004 '
fs -df "$remote" | shows '^webhdfs:[^ ]+ +[1-9][0-9]+ '
refused 'not supported' -setfacl -m user:bo:r-- "$remote/tree/large"
fs -rm -r "$remote"
refused 'No such file' -ls "$remote"
echo "Hadoop's shell works."
