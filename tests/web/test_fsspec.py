"""fsspec's WebHDFS, and the data tools that stand on it."""

import random

import duckdb
import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

from cluster import Cluster

ROWS = 60_000
CITIES = ["Oslo", "São Paulo", "a+b=c 100%"]


def connect(cluster: Cluster, **credentials: str) -> fsspec.AbstractFileSystem:
    return fsspec.filesystem("webhdfs", host="127.0.0.1", port=cluster.port, **credentials)


def trips() -> pd.DataFrame:
    draw = random.Random(1)
    return pd.DataFrame(
        {
            "id": range(ROWS),
            "fare": [draw.random() for _ in range(ROWS)],
            "city": [CITIES[row % len(CITIES)] for row in range(ROWS)],
        }
    )


def test_pandas_writes_and_reads_a_partitioned_data_set(cluster: Cluster) -> None:
    url = f"webhdfs://127.0.0.1:{cluster.port}/pandas/trips"
    trips().to_parquet(url, partition_cols=["city"])
    assert len(cluster.names("/pandas/trips")) == len(CITIES)
    back = pd.read_parquet(url).astype({"city": str}).sort_values("id", ignore_index=True)
    pd.testing.assert_frame_equal(back, trips())


def test_duckdb_queries_what_pyarrow_wrote(cluster: Cluster) -> None:
    fs, table = connect(cluster, user="ann"), pa.Table.from_pandas(trips())
    ds.write_dataset(
        table, "/arrow", filesystem=fs, format="parquet", partitioning=["city"], partitioning_flavor="hive"
    )
    oslo = ds.dataset("/arrow", filesystem=fs, partitioning="hive").to_table(filter=ds.field("city") == "Oslo")
    assert sorted(oslo["id"].to_pylist()) == list(range(0, ROWS, len(CITIES)))

    database = duckdb.connect()
    database.register_filesystem(fs)
    query = (
        "SELECT city, sum(fare) FROM read_parquet('webhdfs:///arrow/*/*.parquet', hive_partitioning = true) GROUP BY 1"
    )
    assert dict(database.sql(query).fetchall()) == pytest.approx(trips().groupby("city")["fare"].sum().to_dict())


def test_a_file_written_in_pieces_is_read_in_ranges(cluster: Cluster) -> None:
    fs, content = connect(cluster, user="ann"), random.Random(2).randbytes(1_000_000)
    with fs.open("/pieces/f", "wb", block_size=300_000) as file:
        for start in range(0, len(content), 100_000):
            file.write(content[start : start + 100_000])
        file.write(b"end")
    assert cluster.run("cat", "/pieces/f") == content + b"end"
    assert fs.cat_file("/pieces/f", 262_100, 262_200) == content[262_100:262_200]
    assert fs.cat_file("/pieces/f", -3) == b"end"


def test_the_namespace_calls_work(cluster: Cluster) -> None:
    fs = connect(cluster, user="ann")
    fs.makedirs("/names/a/b")
    fs.pipe_file("/names/a/f #1;+%", b"12345")
    fs.mv("/names/a/f #1;+%", "/names/é &=+")
    fs.chmod("/names/é &=+", "600")
    fs.chown("/names/é &=+", group="staff")
    fs.set_replication("/names/é &=+", 2)
    info = fs.info("/names/é &=+")
    assert [info[key] for key in ("size", "owner", "group", "permission", "replication")] == [
        5,
        "ann",
        "staff",
        "600",
        2,
    ]
    assert fs.ls("/names") == ["/names/a", "/names/é &=+"]
    assert fs.content_summary("/names")["spaceConsumed"] == 10
    assert fs.ukey("/names/é &=+")["algorithm"] == "MD5-of-0MD5-of-512CRC32C"
    assert fs.home_directory() == "/user/ann"
    fs.rm("/names", recursive=True)
    with pytest.raises(FileNotFoundError):
        fs.info("/names")


def test_a_token_opens_a_cluster_with_a_secret(locked: Cluster, token: str) -> None:
    fs = connect(locked, token=token)
    fs.pipe_file("/ann/fsspec", b"mine")
    assert fs.cat_file("/ann/fsspec") == b"mine"
    with pytest.raises(PermissionError):
        fs.mkdir("/not-hers")
    with pytest.raises(PermissionError):
        connect(locked, user="ann").ls("/ann")
