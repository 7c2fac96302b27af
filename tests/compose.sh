#!/bin/bash
# Runs docker-compose.yml for real: stores a file from the host, kills a DataNode's container, waits
# for the repair, reads the file back from the host and from inside, again after down and up, and
# then grows the cluster to three NameNodes and kills their leader.
#
# RDFS_BINARY names a static binary; without it one is built. It needs Linux, Docker, curl and python3.
set -euo pipefail

root=$(realpath "$(dirname "$0")/..")
if ! docker info >/dev/null 2>&1; then
    echo "compose: 0 passed, 0 failed, 1 skipped"
    echo "Docker does not answer, so the compose cluster was not tested." >&2
    exit 0
fi

# Its own name, image and address keep it apart from a cluster that the developer runs.
export COMPOSE_PROJECT_NAME=rdfs-test-$$ RDFS_IMAGE=rdfs-test:$$ RDFS_LOOPBACK=$((100 + $$ % 100))
host=127.0.0.$RDFS_LOOPBACK
export RDFS_NAMENODE=$host:8020
scratch=$(mktemp -d)
passed=0

if docker compose version >/dev/null 2>&1; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" --file "$root/docker-compose.yml" "$@" 2>>"$scratch/compose.log"; }
compose_three() { compose --env-file "$root/deploy/three-namenodes.env" "$@"; }
rdfs() { "$root/dist/rdfs" "$@"; }

clean_up() {
    local code=$?
    if ((code != 0)); then
        compose_three logs --no-color --tail 20 >&2 || true
        tail -n 20 "$scratch/compose.log" >&2
    fi
    compose_three down --volumes --timeout 1 || true
    docker image rm "$RDFS_IMAGE" >/dev/null 2>&1 || true
    rm -rf "$scratch"
    echo "compose: $passed passed, $((code != 0)) failed"
}
trap clean_up EXIT

pass() {
    echo "ok: $1"
    passed=$((passed + 1))
}

wait_for() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        if ((SECONDS > deadline)); then
            echo "gave up waiting for: $*" >&2
            return 1
        fi
        sleep 0.5
    done
}

# Prints a Python expression over the JSON document `d` on stdin.
json() { python3 -c "import json, sys; d = json.load(sys.stdin); print($1)"; }

healthy() {
    local filters=(--filter "label=com.docker.compose.project=$COMPOSE_PROJECT_NAME" --filter health=healthy)
    (($(docker ps --quiet "${filters[@]}" | wc -l) == $1))
}

# The fewest replicas that any block has on nodes other than $1 is three.
whole_without() {
    local others="sum(replica['node'] != '$1' for replica in block['replicas'])"
    [[ $(rdfs fsck --blocks --json | json "min($others for block in d['block_list'])") == 3 ]]
}

comes_back() {
    rdfs get -f "$1" "$scratch/back"
    cmp "$scratch/sent" "$scratch/back"
}

"$root/deploy/image.sh" >"$scratch/compose.log" 2>&1
compose up --detach
wait_for healthy 7
pass "seven containers turn healthy"

head -c 20M /dev/urandom >"$scratch/sent"
rdfs put --block-size 1M "$scratch/sent" /from-host
comes_back /from-host
pass "a client on the host stores and reads"

webhdfs() { curl --fail --silent --show-error --location --noproxy '*' "$@"; }
webhdfs --upload-file "$scratch/sent" "http://$host:9870/webhdfs/v1/by-http?op=CREATE"
webhdfs "http://$host:9870/webhdfs/v1/by-http?op=OPEN" | cmp - "$scratch/sent"
pass "WebHDFS stores and reads through the NameNode's port alone"

victim=$(rdfs fsck --blocks --json | json "d['block_list'][0]['replicas'][0]['node']")
docker kill "$(compose ps --quiet "$victim")" >/dev/null
comes_back /from-host
wait_for whole_without "$victim"
comes_back /from-host
pass "the cluster heals after $victim is killed"

compose run --rm -T client cat /from-host | cmp - "$scratch/sent"
compose run --rm -T client put - /from-inside <"$scratch/sent"
comes_back /from-inside
pass "a client inside the network reads and stores"

compose down
compose up --detach
wait_for healthy 7
comes_back /from-host
comes_back /from-inside
pass "the files outlast down and up"

compose_three up --detach
wait_for healthy 9
export RDFS_NAMENODE=$host:8020,$host:8021,$host:8022
leader=$(rdfs report --json | json "d['leader']")
docker kill "$(compose_three ps --quiet "$leader")" >/dev/null
rdfs put "$scratch/sent" /after-failover
comes_back /after-failover
comes_back /from-host
pass "it grows to three NameNodes, and outlives their leader $leader"
