"""What is measured, and in which order."""

import mmap
import os
import shutil
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from report import Samples
from systems import BLOCK_BYTES, MIB, REPLICATION, SYSTEMS, Cluster, Failed, Measures, Setup, System, Work

CLIENTS = 16
SMALL_BYTES = 4096
REPAIR_BLOCK_BYTES = 8 * MIB
PORTS_PER_SYSTEM = 200
IDLE_SECONDS = 2
DELETION_SECONDS = 10
REPAIR_SECONDS = 600


def resident_mib(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / MIB


class Comparison:
    def __init__(self, options: Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch
        self.samples: Samples = {}
        self.began = time.monotonic()

    def run(self) -> None:
        options = self.options
        works = [
            Work("large", 1, options.size * MIB, 1),
            Work("small", options.small_files, SMALL_BYTES, CLIENTS),
            Work("meta", options.meta_files, 0, CLIENTS),
        ]
        works = [work for work in works if work.workload in options.sections]
        for number, mode in enumerate(options.sync):
            # Neither empty files nor an idle cluster depend on whether replicas are synced.
            chosen = [work for work in works if number == 0 or work.size > 0]
            self.side_by_side(chosen, mode == "on", shell="footprint" in options.sections and number == 0)
        if "repair" in options.sections:
            for _ in range(options.repair_rounds):
                for name in options.systems:
                    if issubclass(SYSTEMS[name], Cluster):
                        self.repair(name)

    def record(self, name: str, measures: Measures, suffix: str = "") -> None:
        for measure, value in measures.items():
            self.samples.setdefault(measure + suffix, {}).setdefault(name, []).append(value)
        self.say(name, ", ".join(f"{measure}{suffix} {value:.5g}" for measure, value in measures.items()))

    def say(self, name: str, text: str) -> None:
        print(f"{time.monotonic() - self.began:4.0f} s  {name:10}  {text}", file=sys.stderr)

    @contextmanager
    def started(self, name: str, sync: bool) -> Iterator[System]:
        """A new cluster. Each start is also a sample of the time to start, and of idle memory."""
        port = self.options.port + PORTS_PER_SYSTEM * list(SYSTEMS).index(name)
        setup = Setup(self.scratch / f"{name}-data", port, sync, self.scratch, self.options.rdfs)
        with ExitStack() as cleanup:
            cleanup.callback(shutil.rmtree, setup.directory, ignore_errors=True)
            os.sync()
            began = time.monotonic()
            system = SYSTEMS[name](setup, cleanup)
            seconds = time.monotonic() - began
            if "footprint" in self.options.sections and (pids := system.pids()):
                time.sleep(IDLE_SECONDS)
                start = {"start_s": seconds} if isinstance(system, Cluster) else {}
                self.record(name, {**start, "idle_memory_mib": sum(map(resident_mib, pids))})
            yield system

    def side_by_side(self, works: list[Work], sync: bool, shell: bool) -> None:
        """All systems stay up, and take each round in turn, so that the machine's drift falls on them alike."""

        def takes_part(name: str) -> bool:
            has_work = any(work.workload in SYSTEMS[name].workloads for work in works)
            return name != "hdfs-tuned" and (has_work or shell)

        with ExitStack() as cleanup:
            names = filter(takes_part, self.options.systems)
            systems = {name: cleanup.enter_context(self.started(name, sync)) for name in names}
            for work in works:
                able = [(name, system) for name, system in systems.items() if work.workload in system.workloads]
                for name, system in able:
                    for _ in range(self.options.warm_up if system.warms_up else 0):
                        self.say(name, f"warming up for {work.workload}")
                        measure_alone(system, work)
                for _ in range(self.options.rounds):
                    for name, system in able:
                        self.record(name, measure_alone(system, work), "_sync" if sync and work.size else "")
            for name, system in systems.items():
                if shell and isinstance(system, Cluster):
                    self.put_from_the_shell(name, system)

    def put_from_the_shell(self, name: str, cluster: Cluster) -> None:
        local = self.scratch / "small-file"
        local.write_bytes(os.urandom(SMALL_BYTES))
        cluster.put(local, "/warm-up", BLOCK_BYTES)
        for number in range(self.options.rounds):
            began = time.monotonic()
            cluster.put(local, f"/put-{number}", BLOCK_BYTES)
            self.record(name, {"put_ms": (time.monotonic() - began) * 1e3})

    def repair(self, name: str) -> None:
        """Kills a node, and times from its leaving the file's block locations until each block has three again."""
        local = self.scratch / "large-file"
        local.write_bytes(os.urandom(MIB) * self.options.size)
        with self.started(name, sync=False) as cluster:
            assert isinstance(cluster, Cluster)
            cluster.put(local, "/repair", REPAIR_BLOCK_BYTES)
            local.unlink()
            os.sync()
            blocks = cluster.holders("/repair")
            held = {node: sum(node in block for block in blocks) for block in blocks for node in block}
            # Placement is random, so take the node whose share is nearest to a fair one.
            victim = min(held, key=lambda node: abs(held[node] - sum(held.values()) / len(held)))
            cluster.kill(victim)
            killed = last_alive = time.monotonic()
            while (asked := time.monotonic()) < killed + REPAIR_SECONDS:
                blocks = cluster.holders("/repair")
                if any(victim in block for block in blocks):
                    last_alive = asked
                elif all(len(block) >= REPLICATION for block in blocks):
                    self.record(name, {"repair_s": time.monotonic() - last_alive, "repaired_blocks": held[victim]})
                    return
                time.sleep(0.05)
            raise Failed(f"{name} did not repair its blocks in {REPAIR_SECONDS} seconds")


def touch_memory(size: int) -> None:
    """A virtual machine may have given its free pages to the host, and their first use then outweighs a whole write.

    Small and large writes are served from different free pages, so touching one kind would favour some systems.
    """
    pages = min(size // mmap.PAGESIZE, os.sysconf("SC_AVPHYS_PAGES") // 4)
    with ExitStack() as held:
        for kind in (mmap.MADV_NOHUGEPAGE, mmap.MADV_HUGEPAGE):
            memory = held.enter_context(mmap.mmap(-1, pages * mmap.PAGESIZE, mmap.MAP_PRIVATE))
            # A kernel without huge pages refuses the advice.
            with suppress(OSError):
                memory.madvise(kind)
            memory[:: mmap.PAGESIZE] = bytes(pages)


def measure_alone(system: System, work: Work) -> Measures:
    """Runs one round, then lets the system's deletions and write-back end, so that the next does not pay for them."""
    before = system.stored_bytes()
    if work.workload == "large":
        touch_memory((REPLICATION + 1) * work.size)
    measures = system.measure(work)
    deadline = time.monotonic() + DELETION_SECONDS
    while system.stored_bytes() > before + 2 * MIB and time.monotonic() < deadline:
        time.sleep(0.2)
    os.sync()
    return measures
