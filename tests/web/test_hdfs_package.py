"""The `hdfs` package, which tells errors apart by their wording."""

import random
from pathlib import Path

import pytest
from hdfs import HdfsError, InsecureClient, TokenClient

from cluster import Cluster


def test_a_tree_goes_up_and_comes_down_the_same(cluster: Cluster, tmp_path: Path) -> None:
    tree = {"large": random.Random(3).randbytes(700_000), "empty": b"", "sub/a b+c%20=é;#": b"odd"}
    for name, content in tree.items():
        (tmp_path / "up" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "up" / name).write_bytes(content)
    client = InsecureClient(cluster.url, user="bo")
    assert client.upload("tree", str(tmp_path / "up"), n_threads=3) == "/user/bo/tree"
    client.upload("tree/large", str(tmp_path / "up/large"), overwrite=True)
    assert [(folders, files) for _, folders, files in client.walk("tree")] == [
        (["sub"], ["empty", "large"]),
        ([], ["a b+c%20=é;#"]),
    ]
    client.download("tree", str(tmp_path / "down"), n_threads=3)
    assert {name: (tmp_path / "down" / name).read_bytes() for name in tree} == tree


def test_streams_ranges_and_attributes(cluster: Cluster) -> None:
    client = InsecureClient(cluster.url, user="bo")
    with client.write("/log", encoding="utf-8", permission="640", replication=2, blocksize=1 << 20) as writer:
        for line in range(1000):
            writer.write(f"{line:04}\n")
    client.write("/log", b"last\n", append=True)
    with client.read("/log", offset=4995, length=100) as reader:
        assert reader.read() == b"0999\nlast\n"
    client.set_times("/log", access_time=1000, modification_time=2000)
    client.set_owner("/log", owner="ann")
    client.rename("/log", "/log.1")
    status = client.status("/log.1")
    keys = ("length", "permission", "replication", "blockSize", "accessTime", "modificationTime", "owner")
    assert [status[key] for key in keys] == [5005, "640", 2, 1 << 20, 1000, 2000, "ann"]
    assert client.content("/log.1")["spaceConsumed"] == 10_010
    assert client.checksum("/log.1")["length"] == 28
    assert client.delete("/log.1") and not client.delete("/log.1")


def test_errors_arrive_with_their_class(cluster: Cluster) -> None:
    client = InsecureClient(cluster.url, user="bo")
    assert client.status("/absent", strict=False) is None
    client.write("/taken", b"first")
    # Far more than the sockets hold, and all of it sent before the answer is read.
    with pytest.raises(HdfsError) as refusal:
        client.write("/taken", bytes(32 << 20))
    assert refusal.value.exception == "FileAlreadyExistsException"
    with pytest.raises(HdfsError) as refusal:
        client.acl_status("/taken")
    assert refusal.value.exception == "UnsupportedOperationException"


def test_a_token_opens_a_cluster_with_a_secret(locked: Cluster, token: str) -> None:
    client = TokenClient(locked.url, token)
    client.write("/ann/package", b"mine")
    with client.read("/ann/package") as reader:
        assert reader.read() == b"mine"
    with pytest.raises(HdfsError, match="may not write"):
        client.write("/not-hers", b"x")
