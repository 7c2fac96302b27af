#!/usr/bin/env python3
"""Send the same WebHDFS requests to HDFS and to rdfs, and compare the answers.

Ids, times, hosts and the wording of error messages are left out. The exit code is 1 if two
answers differ where compared_requests.txt gives no reason, or agree where it gives one.
"""

import argparse
import getpass
import hashlib
import http.client
import json
import random
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

IDS_AND_HOSTS = {
    *("fileId", "blockId", "blockPoolId", "generationStamp", "message", "urlString"),
    *("hosts", "names", "topologyPaths", "hostName", "ipAddr", "name", "xferAddr", "networkLocation"),
    *("storageID", "xferPort", "infoPort", "infoSecurePort", "ipcPort"),
}
TIMES = {"accessTime", "modificationTime"}
# The requests set times below this, and those must agree.
CLOCK_TIMES_START = 10**9


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    size: int | None
    known_difference: str


def read_requests() -> Iterator[Request]:
    for line in Path(__file__).with_name("compared_requests.txt").read_text().splitlines():
        if line and not line.startswith("#"):
            request, _, reason = line.partition(" != ")
            method, target, *size = request.split()
            yield Request(method, target, int(size[0]) if size else None, reason)


def comparable(value: Any, key: str = "") -> Any:
    """The JSON value, with only the type left of what cannot be the same on two clusters."""
    if key in IDS_AND_HOSTS or (key in TIMES and value > CLOCK_TIMES_START):
        return [type(item).__name__ for item in value] if isinstance(value, list) else type(value).__name__
    if isinstance(value, dict):
        return {name: comparable(item, name) for name, item in sorted(value.items())}
    if isinstance(value, list):
        return [comparable(item) for item in value]
    return value


def exchange(method: str, url: str, body: bytes | None) -> tuple[dict[str, Any], str | None]:
    """One answer, and where it sends the client next."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    connection.request(method, url.removeprefix(f"http://{parts.netloc}"), body)
    response = connection.getresponse()
    content = response.read()
    connection.close()
    answer: dict[str, Any] = {"status": response.status}
    location = response.getheader("Location")
    if content and response.getheader("Content-Type", "").startswith("application/json"):
        document = json.loads(content)
        location = document.pop("Location", None)
        answer["json"] = comparable(document)
    elif content:
        answer["type"] = response.getheader("Content-Type")
        answer["sha256"] = hashlib.sha256(content).hexdigest()
    answer["location"] = location is not None
    return answer, location if response.status in (200, 307) else None


def ask(server: str, request: Request, directory: str, user: str) -> list[dict[str, Any]]:
    """The answers to each step of a request."""
    target = request.target.replace("~", directory)
    url = f"{server}/webhdfs/v1{target}{'&' if '?' in target else '?'}user.name={user}"
    first, location = exchange(request.method, url, None)
    if location is None:
        return [first]
    body = None if request.size is None else random.Random(request.size).randbytes(request.size)
    return [first, exchange(request.method, location, body)[0]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hdfs", help="such as http://127.0.0.1:21001")
    parser.add_argument("rdfs", help="such as http://127.0.0.1:9870")
    parser.add_argument("--user", default=getpass.getuser(), help="HDFS's superuser")
    parser.add_argument("--verbose", action="store_true", help="print every answer")
    args = parser.parse_args()
    directory = f"/compare-{time.time_ns()}"
    same = known = wrong = 0
    for request in read_requests():
        hdfs, rdfs = (ask(server, request, directory, args.user) for server in (args.hdfs, args.rdfs))
        unexpected = (hdfs == rdfs) == bool(request.known_difference)
        if unexpected:
            wrong += 1
            verdict = "DIFFERENT" if hdfs != rdfs else "NO LONGER DIFFERENT"
        elif request.known_difference:
            known += 1
            verdict = f"known ({request.known_difference})"
        else:
            same += 1
            verdict = "same"
        if verdict != "same" or args.verbose:
            print(f"{verdict}: {request.method} {request.target}")
        if unexpected or args.verbose:
            print(f"  HDFS {json.dumps(hdfs)}\n  rdfs {json.dumps(rdfs)}")
    print(f"{same} the same, {known} known differences, {wrong} unexpected")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
