"""curl, used as the manual shows."""

import json
import random
import subprocess
from pathlib import Path

from cluster import Cluster

CONTENT = random.Random(4).randbytes(3_000_000)


def curl(*arguments: str, stdin: bytes = b"") -> bytes:
    command = ["curl", "--silent", "--show-error", "--fail", *arguments]
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=True, timeout=60).stdout


def test_curl_follows_redirects_both_ways(cluster: Cluster, tmp_path: Path) -> None:
    url, local = f"{cluster.url}/webhdfs/v1/curl/followed", tmp_path / "f"
    local.write_bytes(CONTENT)
    curl("-L", "-T", str(local), f"{url}?op=CREATE")
    curl("-L", "-X", "POST", "-T", str(local), f"{url}?op=APPEND")
    assert curl("-L", f"{url}?op=OPEN") == CONTENT * 2


def test_a_pipe_is_uploaded_in_two_steps_or_in_one(cluster: Cluster) -> None:
    url = f"{cluster.url}/webhdfs/v1/curl"
    location = json.loads(curl("-X", "PUT", f"{url}/two?op=CREATE&noredirect=true"))["Location"]
    curl("-T", "-", location, stdin=CONTENT)
    curl("-T", "-", f"{url}/one?op=CREATE&data=true", stdin=CONTENT)
    assert cluster.run("cat", "/curl/two", "/curl/one") == CONTENT * 2


def test_a_bearer_header_outlasts_the_redirect(locked: Cluster, token: str, tmp_path: Path) -> None:
    url, local, bearer = f"{locked.url}/webhdfs/v1/ann/curl", tmp_path / "f", f"Authorization: Bearer {token}"
    local.write_bytes(CONTENT)
    curl("-L", "-H", bearer, "-T", str(local), f"{url}?op=CREATE")
    assert curl("-L", "-H", bearer, f"{url}?op=OPEN") == CONTENT
