"""The systems under test, behind one interface: four storage nodes in two racks, and three replicas."""

import json
import os
import signal
import subprocess
import urllib.request
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BENCHES = Path(__file__).resolve().parent.parent
HDFS_PEER = BENCHES / "peers/hdfs-peer"
MOOSEFS_PEER = BENCHES / "peers/moosefs-peer"
MIB = 1 << 20
REPLICATION = 3
# MooseFS's chunks have this size and no other.
BLOCK_BYTES = 64 * MIB

Measures = dict[str, float]
Command = Sequence[str | Path]


class Failed(Exception):
    """A system did not do what the benchmark asked."""


@dataclass(frozen=True)
class Work:
    """One round of the workload `large`, `small` or `meta`."""

    workload: str
    files: int
    size: int
    clients: int


@dataclass(frozen=True)
class Setup:
    """Where and how one system runs."""

    directory: Path
    port: int
    sync: bool
    # Holds the compiled drivers.
    drivers: Path
    rdfs: Path


def run(command: Command, allowed: Sequence[int] = (0,)) -> str:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if done.returncode not in allowed:
        raise Failed(f"{' '.join(map(str, command))} failed: {done.stderr[-2000:]}")
    return done.stdout


class Driver:
    """A process that stays warm between rounds. It answers each line with a line of JSON."""

    def __init__(self, command: Command, cleanup: ExitStack, cwd: Path | None = None) -> None:
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=cwd)
        cleanup.callback(self.stop)
        self.answer()

    def answer(self) -> Measures:
        assert self.process.stdout
        if not (line := self.process.stdout.readline()):
            raise Failed(f"{self.process.args!r} ended")
        return dict(json.loads(line))

    def measure(self, work: Work) -> Measures:
        print(work.workload, work.files, work.size, work.clients, BLOCK_BYTES, file=self.process.stdin, flush=True)
        return self.answer()

    def stop(self) -> None:
        try:
            self.process.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            self.process.kill()


class System:
    """Making one starts it and waits until it takes writes. `cleanup` stops it."""

    workloads: tuple[str, ...] = ("large", "small", "meta")
    warms_up = False

    def __init__(self, setup: Setup, cleanup: ExitStack) -> None:
        self.setup, self.cleanup = setup, cleanup

    def measure(self, work: Work) -> Measures:
        raise NotImplementedError

    def pids(self) -> list[int]:
        """Its daemons."""
        return []

    def stored_bytes(self) -> int:
        """What its storage nodes hold, if they delete replicas in the background soon after a round."""
        return 0


class Cluster(System):
    """A system with a shell command, and storage nodes that can be killed."""

    def put(self, local: Path, remote: str, block_bytes: int) -> None:
        raise NotImplementedError

    def holders(self, remote: str) -> list[list[str]]:
        """For each block of a file, the nodes that hold it and have not been declared dead."""
        raise NotImplementedError

    def kill(self, node: str) -> None:
        raise NotImplementedError


def bytes_under(directories: Sequence[str]) -> int:
    # du exits with 1 when a file goes away under it.
    return int(run(["du", "--bytes", "--summarize", "--total", *directories], allowed=(0, 1)).split()[-2])


class Rdfs(Cluster):
    def __init__(self, setup: Setup, cleanup: ExitStack) -> None:
        super().__init__(setup, cleanup)
        self.rdfs: list[str | Path] = [setup.rdfs, "--namenode", f"127.0.0.1:{setup.port}"]
        cleanup.callback(run, self.cluster("down"), (0, 1))
        run(self.cluster("up", "--racks", "2x2", "--port", str(setup.port), "--set", f"datanode.sync={setup.sync}"))

    def cluster(self, *words: str) -> Command:
        return [self.setup.rdfs, "cluster", *words, "--dir", self.setup.directory]

    def nodes(self) -> list[dict[str, Any]]:
        return list(json.loads(run(self.cluster("status", "--json")))["nodes"])

    def measure(self, work: Work) -> Measures:
        sizes = {"files": work.files, "size": work.size, "clients": work.clients, "block-size": BLOCK_BYTES}
        flags = [f"--{name}={value}" for name, value in {**sizes, "replication": REPLICATION}.items()]
        workload = "read" if work.workload == "large" else work.workload
        report = json.loads(run([*self.rdfs, "bench", workload, "--json", *flags]))
        phases = {phase["name"]: phase for phase in report["phases"]}
        if work.workload == "large":
            latency = phases.pop("random-read")["latency_ms"]
            rates = {f"{name}_mib_per_s": phase["bytes_per_second"] / MIB for name, phase in phases.items()}
            return {**rates, "random_read_p50_ms": latency["p50"], "random_read_p99_ms": latency["p99"]}
        prefix = "small_" if work.workload == "small" else ""
        return {f"{prefix}{name}s_per_s": phase["operations_per_second"] for name, phase in phases.items()}

    def pids(self) -> list[int]:
        return [node["pid"] for node in self.nodes()]

    def stored_bytes(self) -> int:
        return bytes_under([node["dir"] for node in self.nodes() if node["role"] == "datanode"])

    def put(self, local: Path, remote: str, block_bytes: int) -> None:
        run([*self.rdfs, "put", f"--block-size={block_bytes}", local, remote])

    def holders(self, remote: str) -> list[list[str]]:
        blocks = json.loads(run([*self.rdfs, "fsck", remote, "--blocks", "--json"]))["block_list"]
        return [[replica["node"] for replica in block["replicas"]] for block in blocks]

    def kill(self, node: str) -> None:
        run(self.cluster("kill", node))


class Hdfs(Cluster):
    warms_up = True
    settings: tuple[str, ...] = (
        # Without these two, a client whose close comes early sleeps for 400 ms.
        "dfs.client.block.write.locateFollowingBlock.initial.delay.ms=2",
        "dfs.client.block.write.locateFollowingBlock.retries=14",
        # Declares a node dead after about 30 seconds. The heartbeat, which paces repair, keeps its default.
        "dfs.namenode.heartbeat.recheck-interval=500",
    )

    def __init__(self, setup: Setup, cleanup: ExitStack) -> None:
        super().__init__(setup, cleanup)
        cleanup.callback(run, [HDFS_PEER, "stop", setup.directory], (0, 1))
        settings = [f"-D{pair}" for pair in (*self.settings, f"dfs.datanode.synconclose={str(setup.sync).lower()}")]
        run([HDFS_PEER, "start", setup.directory, "--base-port", str(setup.port), *settings])
        self.layout = json.loads((setup.directory / "cluster.json").read_text())
        self.driver: Driver | None = None

    def measure(self, work: Work) -> Measures:
        self.driver = self.driver or Driver([HDFS_PEER, "bench", self.setup.directory], self.cleanup)
        return self.driver.measure(work)

    def pids(self) -> list[int]:
        return [daemon["pid"] for daemon in (self.layout["namenode"], *self.layout["datanodes"])]

    def stored_bytes(self) -> int:
        return bytes_under([node["data_dir"] for node in self.layout["datanodes"]])

    def put(self, local: Path, remote: str, block_bytes: int) -> None:
        run([HDFS_PEER, "fs", self.setup.directory, f"-Ddfs.blocksize={block_bytes}", "-put", local, remote])

    def holders(self, remote: str) -> list[list[str]]:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.layout['webhdfs_url']}{remote}?op=GET_BLOCK_LOCATIONS", timeout=60) as answer:
            blocks = json.load(answer)["LocatedBlocks"]["locatedBlocks"]
        return [[node["hostName"] for node in block["locations"]] for block in blocks]

    def kill(self, node: str) -> None:
        os.kill(next(each["pid"] for each in self.layout["datanodes"] if each["hostname"] == node), signal.SIGKILL)


class TunedHdfs(Hdfs):
    """HDFS with its limits on repair raised until they no longer bind."""

    settings = (
        *Hdfs.settings,
        "dfs.namenode.replication.work.multiplier.per.iteration=100",
        "dfs.namenode.replication.max-streams=100",
        "dfs.namenode.replication.max-streams-hard-limit=200",
        "dfs.namenode.redundancy.interval.seconds=1",
    )


class MooseFs(System):
    def __init__(self, setup: Setup, cleanup: ExitStack) -> None:
        super().__init__(setup, cleanup)
        peer: Command = ["env", f"MOOSEFS_FSYNC={int(setup.sync)}", MOOSEFS_PEER, setup.directory]
        self.driver = Driver([*peer, setup.drivers / "mounted", *["sync"] * setup.sync], cleanup)

    def measure(self, work: Work) -> Measures:
        return self.driver.measure(work)

    def pids(self) -> list[int]:
        """Its master and chunk servers, which name their settings files on their command lines."""
        return [int(pid) for pid in run(["pgrep", "--full", "--", f"-c {self.setup.directory}/"]).split()]


class Limit(System):
    workloads = ("large",)

    def __init__(self, setup: Setup, cleanup: ExitStack) -> None:
        super().__init__(setup, cleanup)
        setup.directory.mkdir()
        self.driver = Driver([setup.drivers / "limit", *["sync"] * setup.sync], cleanup, cwd=setup.directory)

    def measure(self, work: Work) -> Measures:
        return self.driver.measure(work)


SYSTEMS: dict[str, type[System]] = {
    "rdfs": Rdfs,
    "hdfs": Hdfs,
    "hdfs-tuned": TunedHdfs,
    "moosefs": MooseFs,
    "limit": Limit,
}
