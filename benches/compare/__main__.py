"""Run rdfs, HDFS, MooseFS and the machine's limit side by side, and print medians, spread and ratios.

docs/performance.md describes the method. HDFS needs Java 17, and MooseFS needs root and /dev/fuse.

examples:
  python3 benches/compare
  python3 benches/compare --sections large --systems rdfs,limit --sync off --rounds 5
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import report
from sections import Comparison
from systems import BENCHES, HDFS_PEER, SYSTEMS, Failed, run

SECTIONS = ("large", "small", "meta", "footprint", "repair")


def some_of(known: Iterable[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if unknown := set(text.split(",")) - set(known):
            raise argparse.ArgumentTypeError(f"unknown name {unknown.pop()!r} (choose among {','.join(known)})")
        return [name for name in known if name in text.split(",")]

    return parse


def at_least(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return parse


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python3 benches/compare", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for flag, names, meaning in (
        ("--sections", SECTIONS, "what to measure"),
        ("--systems", tuple(SYSTEMS), "what to run; hdfs-tuned takes part in repair alone"),
        ("--sync", ("off", "on"), "whether replicas are synced, for large and small"),
    ):
        parser.add_argument(
            flag, type=some_of(names), default=",".join(names), metavar="LIST", help=meaning + " (%(default)s)"
        )
    for flag, default, least, meaning in (
        ("--rounds", 3, 1, "rounds of each measure"),
        ("--repair-rounds", 1, 1, "rounds of repair, each on new clusters"),
        ("--warm-up", 1, 0, "rounds that HDFS runs unmeasured before each workload"),
        ("--size", 512, 1, "MiB in the file of large and of repair"),
        ("--small-files", 1500, 1, "files in a round of small"),
        ("--meta-files", 10_000, 1, "files in a round of meta"),
        ("--port", 21000, 1024, "the first of the 600 ports to use"),
    ):
        parser.add_argument(flag, type=at_least(least), default=default, metavar="N", help=meaning + " (%(default)s)")
    parser.add_argument(
        "--rdfs", type=Path, metavar="FILE", help="the binary to run (a release build of this checkout)"
    )
    parser.add_argument("--dir", type=Path, help="a directory on the disk to measure (the temporary directory)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every sample here")
    return parser.parse_args()


def prepare(options: argparse.Namespace, scratch: Path) -> None:
    """Builds and installs all that is needed, before any clock starts."""
    if "moosefs" in options.systems and (os.geteuid() != 0 or not Path("/dev/fuse").exists()):
        raise Failed("MooseFS needs root and /dev/fuse (leave it out with --systems)")
    if options.rdfs is None and "rdfs" in options.systems:
        subprocess.run(["cargo", "build", "--release"], cwd=BENCHES.parent, check=True)
        options.rdfs = BENCHES.parent / os.environ.get("CARGO_TARGET_DIR", "target") / "release/rdfs"
    for system, driver in (("limit", "limit"), ("moosefs", "mounted")):
        if system in options.systems:
            run(["rustc", "--edition=2024", "-O", BENCHES / f"drivers/{driver}.rs", "-o", scratch / driver])
    if {"hdfs", "hdfs-tuned"} & set(options.systems):
        run([HDFS_PEER, "install"])


def main() -> None:
    options = parse_options()
    # The daemons are stopped on the way out, so SIGTERM must unwind as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="rdfs-compare-", dir=options.dir) as scratch:
        prepare(options, Path(scratch).resolve())
        comparison = Comparison(options, Path(scratch).resolve())
        try:
            comparison.run()
        finally:
            # What was measured before a failure is still worth having.
            print(report.figures(comparison.samples, options.systems), report.ratios(comparison.samples), sep="\n\n")
            if options.json:
                document = {"options": vars(options), "samples": comparison.samples}
                options.json.write_text(json.dumps(document, indent=2, default=str) + "\n")


if __name__ == "__main__":
    try:
        main()
    except (Failed, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"compare: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
