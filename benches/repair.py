#!/usr/bin/env python3
"""Measures repair and popularity on live clusters of two racks of four, with capped disks.

schedulers  each scheduler's repair time, beside the simulator's for the same loss
reader      the throughput of one reader, and of eight, before and during a repair
popularity  the reads a second of one file, before and after it gains replicas

It exits with 1 if a target is missed. It needs about 2.5 GiB in the temporary directory.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

RACKS = "2x4"
LOST = "dn1"
SCHEDULERS = ["hdfs", "ring", "load-aware"]
BLOCK_BYTES = 512 << 10
# Three replicas of 750 blocks on eight nodes: the lost one holds about 40 for each survivor.
BLOCKS = 750
DISK = "datanode.disk_bandwidth=4MiB"
SETTINGS = [
    f"block.size={BLOCK_BYTES}",
    "heartbeat.interval=200ms",
    "heartbeat.stale_after=1s",
    "heartbeat.dead_after=2s",
]
PATIENCE_SECONDS = 60


def flags(settings: list[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def wait_until(what: str, holds: Callable[[], bool]) -> float:
    """Returns how many seconds it took."""
    start = time.monotonic()
    while not holds():
        if time.monotonic() - start > PATIENCE_SECONDS:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.2)
    return time.monotonic() - start


@dataclass
class Cluster:
    binary: Path
    directory: Path
    port: int

    def command(self, *words: str) -> list[str]:
        return [str(self.binary), "--namenode", f"127.0.0.1:{self.port}", *words]

    def run(self, *words: str, stdin: bytes = b"") -> bytes:
        done = subprocess.run(self.command(*words), input=stdin, capture_output=True, check=False)
        if done.returncode != 0:
            sys.exit(f"rdfs {' '.join(words)}: {done.stderr.decode().strip()}")
        return done.stdout

    def json(self, *words: str) -> Any:
        return json.loads(self.run(*words, "--json"))

    def control(self, *words: str) -> None:
        self.run("cluster", *words, "--dir", str(self.directory))

    @contextmanager
    def up(self, *settings: str) -> Iterator[None]:
        try:
            self.control("up", "--racks", RACKS, "--port", str(self.port), *flags([*SETTINGS, *settings]))
            yield
        finally:
            self.control("down")

    def load(self) -> int:
        """Writes a file before the disks are capped, and returns how many blocks the lost node holds."""
        with self.up():
            self.run("put", "-", "/data", stdin=os.urandom(BLOCK_BYTES) * BLOCKS)
            return len([nodes for nodes in self.holders("/data") if LOST in nodes])

    def holders(self, path: str) -> list[list[str]]:
        blocks = self.json("fsck", path, "--blocks")["block_list"]
        return [[replica["node"] for replica in block["replicas"]] for block in blocks]

    def short_blocks(self) -> int:
        return int(self.json("fsck")["under_replicated"])

    def time_repair(self) -> float:
        """Kills a node. The time runs from when the NameNode finds blocks short until none is."""
        with subprocess.Popen(self.command("watch", "--interval", "20ms"), stdout=subprocess.PIPE, text=True) as watch:
            try:
                self.control("kill", LOST)
                killed, start = time.monotonic(), None
                for line in watch.stdout or []:
                    now, short = time.monotonic(), re.search(r"(\d+) under-replicated", line)
                    if short and short[1] != "0":
                        start = start or now
                    elif short and start:
                        return now - start
                    if now - killed > PATIENCE_SECONDS:
                        break
            finally:
                watch.terminate()
        sys.exit("the repair did not end")


class Readers:
    """Each runs `rdfs cat` on the paths, over and over."""

    def __init__(self, cluster: Cluster, paths: list[str], count: int) -> None:
        self.command = cluster.command("cat", *paths)
        self.bytes_read = [0] * count
        self.threads = [threading.Thread(target=self.read, args=[index]) for index in range(count)]
        self.stopping = threading.Event()

    def __enter__(self) -> Self:
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        for thread in self.threads:
            thread.join()

    def read(self, index: int) -> None:
        while not self.stopping.is_set():
            with subprocess.Popen(self.command, stdout=subprocess.PIPE, bufsize=0) as cat:
                while cat.stdout and (data := cat.stdout.read(1 << 16)):
                    self.bytes_read[index] += len(data)
                    if self.stopping.is_set():
                        cat.kill()
            if cat.returncode != 0:
                return

    def bytes_per_second(self, seconds: float) -> float:
        start, before = time.monotonic(), sum(self.bytes_read)
        time.sleep(seconds)
        if not all(thread.is_alive() for thread in self.threads):
            sys.exit("a read failed")
        return (sum(self.bytes_read) - before) / (time.monotonic() - start)


def schedulers(cluster: Cluster, runs: int) -> bool:
    live: dict[str, list[float]] = {name: [] for name in SCHEDULERS}
    simulated: dict[str, list[float]] = {name: [] for name in SCHEDULERS}
    loaded = cluster.directory.with_name("loaded")
    for _ in range(runs):
        blocks = cluster.load()
        cluster.directory.rename(loaded)
        for name in SCHEDULERS:
            # Every scheduler meets the same replicas.
            shutil.copytree(loaded, cluster.directory)
            os.sync()
            with cluster.up(DISK, f"repair.scheduler={name}"):
                live[name].append(cluster.time_repair())
            shutil.rmtree(cluster.directory)
            scenario = ["--racks", RACKS, "--scheduler", name, "--blocks", str(blocks), *flags([*SETTINGS, DISK])]
            simulated[name].append(cluster.json("sim", "repair", *scenario, "--runs", "20")["seconds"])
        shutil.rmtree(loaded)
    print("scheduler     live  simulated  difference")
    agrees = True
    for name in SCHEDULERS:
        ours, model = statistics.mean(live[name]), statistics.mean(simulated[name])
        print(f"{name:10} {ours:5.1f} s {model:8.1f} s {ours / model - 1:+11.1%}")
        agrees &= abs(ours / model - 1) <= 0.15
    return agrees and min(SCHEDULERS, key=lambda name: sum(live[name])) == "load-aware"


def reader(cluster: Cluster, _runs: int) -> bool:
    print("readers  before the loss  during repair  kept  blocks repaired in 8 s")
    passes = True
    for count in (1, 8):
        cluster.load()
        with cluster.up(DISK), Readers(cluster, ["/data"], count) as readers:
            readers.bytes_per_second(2)
            before = readers.bytes_per_second(8) / 2**20
            cluster.control("kill", LOST)
            wait_until("the repair to start", lambda: cluster.short_blocks() > 0)
            short = cluster.short_blocks()
            during = readers.bytes_per_second(8) / 2**20
            left = cluster.short_blocks()
        shutil.rmtree(cluster.directory)
        print(f"{count:7} {before:10.1f} MiB/s {during:8.1f} MiB/s {during / before:5.0%}  {short - left} of {short}")
        passes &= during / before >= 0.7 and 0 < left < short
    return passes


def popularity(cluster: Cluster, _runs: int) -> bool:
    size = 32 << 10
    with cluster.up(DISK, "block.replication=2", "popularity.window=2s"):
        cluster.run("put", "-", "/hot", stdin=os.urandom(size))

        def replicas() -> int:
            return len(cluster.holders("/hot")[0])

        with Readers(cluster, ["/hot"] * 200, 24) as readers:
            readers.bytes_per_second(2)
            before = readers.bytes_per_second(4) / size
            print(f"{replicas()} replicas serve {before:.0f} reads a second")
            cluster.run("admin", "set", "popularity.enabled=true")
            rise = wait_until("five replicas", lambda: replicas() == 5)
            after = readers.bytes_per_second(4) / size
            print(f"{rise:.0f} s after popularity is enabled, {replicas()} replicas serve {after:.0f} reads a second")
        fall = wait_until("the floor", lambda: replicas() == 2)
        print(f"{fall:.0f} s after the last read, {replicas()} replicas are left")
    return after >= 1.5 * before


def main() -> None:
    benchmarks = {benchmark.__name__: benchmark for benchmark in (schedulers, reader, popularity)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--rdfs", type=Path, default=Path(__file__).parents[1] / "target/release/rdfs")
    parser.add_argument("--port", type=int, default=13000, help="the first of 200 free ports")
    parser.add_argument("--runs", type=int, default=3, help="for schedulers: how many loads to take the mean of")
    arguments = parser.parse_args()
    if not arguments.rdfs.is_file():
        parser.error(f"there is no {arguments.rdfs} (run cargo build --release, or give --rdfs)")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    with tempfile.TemporaryDirectory(prefix="rdfs-bench-") as scratch:
        cluster = Cluster(arguments.rdfs.resolve(), Path(scratch, "cluster"), arguments.port)
        if not benchmarks[arguments.benchmark](cluster, arguments.runs):
            sys.exit("the target is missed")


if __name__ == "__main__":
    main()
