import os
import secrets
from collections.abc import Iterator

import pytest

from cluster import Cluster, started

os.environ["no_proxy"] = "127.0.0.1,localhost"


@pytest.fixture(scope="session")
def cluster() -> Iterator[Cluster]:
    """Small blocks, so that modest files span several."""
    with started("--racks", "3x1", settings={"block.size": "256k"}) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def locked(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    """A cluster with a secret and a trash, in which ann owns /ann."""
    secret = tmp_path_factory.mktemp("secret") / "secret"
    secret.write_text(secrets.token_hex())
    with started("--racks", "3x1", settings={"security.secret_file": str(secret), "trash.expiry": "1h"}) as cluster:
        cluster.run("mkdir", "/ann")
        cluster.run("chown", "ann", "/ann")
        yield cluster


@pytest.fixture(scope="session")
def token(locked: Cluster) -> str:
    return locked.run("admin", "token", "ann").decode().strip()
