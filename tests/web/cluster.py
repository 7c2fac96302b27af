"""A cluster of the real binary, for one test or several."""

import fcntl
import json
import os
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

BINARY = os.environ.get("RDFS_TEST_BINARY", str(Path(__file__).parents[2] / "target/debug/rdfs"))
PORTS_PER_CLUSTER = 200


@dataclass
class Cluster:
    directory: Path
    environment: dict[str, str]
    url: str = ""

    def run(self, *arguments: str, stdin: bytes = b"") -> bytes:
        """The output of an rdfs command that must succeed."""
        done = subprocess.run([BINARY, *arguments], input=stdin, env=self.environment, capture_output=True, timeout=150)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    def manage(self, *arguments: str) -> bytes:
        return self.run("cluster", *arguments, "--dir", str(self.directory))

    def put(self, path: str, content: bytes, *flags: str) -> None:
        self.run("put", *flags, "-", path, stdin=content)

    def names(self, path: str) -> list[str]:
        return [entry["path"].rsplit("/", 1)[1] for entry in json.loads(self.run("ls", "--json", path))]

    @property
    def port(self) -> int:
        return int(self.url.rsplit(":", 1)[1])


@contextmanager
def reserved_ports() -> Iterator[int]:
    """The first of a range, under the same locks as the Rust tests take."""
    locks = Path(tempfile.gettempdir()) / "rdfs-test-ports"
    locks.mkdir(exist_ok=True)
    for first in range(20_000, 32_000, PORTS_PER_CLUSTER):
        with open(locks / str(first), "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for port in range(first, first + PORTS_PER_CLUSTER):
                    socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                continue
            yield first
            return
    raise RuntimeError("no range of ports is free")


@contextmanager
def started(*arguments: str, settings: dict[str, str]) -> Iterator[Cluster]:
    """Runs `rdfs cluster up ARGUMENTS`. The settings also hold for commands."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RDFS_")}
    environment |= {f"RDFS_{key.upper().replace('.', '__')}": value for key, value in settings.items()}
    with reserved_ports() as port, tempfile.TemporaryDirectory(prefix="rdfs-test-") as root:
        cluster = Cluster(Path(root) / "cluster", environment)
        try:
            cluster.manage("up", "--wait", "2m", "--port", str(port), *arguments)
            status = json.loads(cluster.manage("status", "--json"))
            cluster.url, environment["RDFS_NAMENODE"] = status["http"], status["namenode"]
            yield cluster
        finally:
            cluster.manage("down", "--force")
