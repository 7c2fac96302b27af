"""Medians, spread, and the ratios that rdfs aims for."""

from dataclasses import dataclass
from statistics import median

# Measure, then system, then one value for each round.
Samples = dict[str, dict[str, list[float]]]

LABELS = {
    "write_mib_per_s": "Large write, MiB/s",
    "read_mib_per_s": "Large read, MiB/s",
    "random_read_p50_ms": "Random 64 KiB read p50, ms",
    "random_read_p99_ms": "Random 64 KiB read p99, ms",
    "small_writes_per_s": "4 KiB files written a second",
    "small_reads_per_s": "4 KiB files read a second",
    "creates_per_s": "Creates a second",
    "stats_per_s": "Stats a second",
    "renames_per_s": "Renames a second",
    "deletes_per_s": "Deletes a second",
    "idle_memory_mib": "Idle memory, MiB",
    "start_s": "Start until writable, s",
    "put_ms": "One small put from the shell, ms",
    "repair_s": "Repair once a node is dead, s",
    "repaired_blocks": "Blocks repaired",
}
LABELS = {key + end: label + words for key, label in LABELS.items() for end, words in (("", ""), ("_sync", ", sync"))}


@dataclass(frozen=True)
class Target:
    """rdfs should be `factor` times as good as the best of `against`. Without a factor the ratio is only shown."""

    measure: str
    against: tuple[str, ...]
    factor: float | None


PEERS, HDFS, LIMIT = ("hdfs", "moosefs"), ("hdfs",), ("limit",)
TARGETS = [
    Target("write_mib_per_s", PEERS, 2),
    Target("write_mib_per_s", LIMIT, 0.75),
    Target("write_mib_per_s_sync", PEERS, 1.5),
    Target("write_mib_per_s_sync", LIMIT, 0.75),
    Target("read_mib_per_s", PEERS, 1.2),
    Target("read_mib_per_s", LIMIT, 0.85),
    Target("random_read_p99_ms", HDFS, 2),
    Target("small_writes_per_s", PEERS, 3),
    Target("small_writes_per_s_sync", PEERS, 3),
    Target("small_reads_per_s", PEERS, 2.5),
    Target("stats_per_s", HDFS, 5),
    Target("creates_per_s", HDFS, 4),
    Target("renames_per_s", HDFS, 1.5),
    Target("deletes_per_s", HDFS, 1.5),
    Target("idle_memory_mib", HDFS, 10),
    Target("start_s", HDFS, 20),
    Target("put_ms", HDFS, 50),
    Target("repair_s", HDFS, 10),
    Target("repair_s", ("hdfs-tuned",), None),
]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def spread(values: list[float]) -> str:
    if len(values) < 2:
        return "".join(map(number, values))
    return f"{number(median(values))} ({number(min(values))}-{number(max(values))})"


def table(rows: list[list[str]]) -> str:
    """Markdown, padded so that it reads in a terminal too."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def figures(samples: Samples, systems: list[str]) -> str:
    systems = [name for name in systems if any(name in by_system for by_system in samples.values())]
    measured = [measure for measure in LABELS if measure in samples]
    rows = [[LABELS[measure], *(spread(samples[measure].get(name, [])) for name in systems)] for measure in measured]
    return table([["Median (least-most)", *systems], *rows])


def ratios(samples: Samples) -> str:
    rows = [["How many times as good", "Against", "Ratio", "Target", "Met"]]
    for target in TARGETS:
        medians = {name: median(values) for name, values in samples.get(target.measure, {}).items()}
        peers = [name for name in target.against if name in medians]
        if "rdfs" not in medians or not peers:
            continue
        power = 1 if "_per_s" in target.measure else -1
        ratio, best = min(((medians["rdfs"] / medians[name]) ** power, name) for name in peers)
        verdict = (
            ["", ""] if target.factor is None else [f"{target.factor:g}", "yes" if ratio >= target.factor else "no"]
        )
        if verdict[1] == "yes" and len(peers) < len(target.against):
            verdict[1] = "one peer was left out"
        rows.append([LABELS[target.measure], best, f"{ratio:.2f}", *verdict])
    return table(rows) if len(rows) > 1 else ""
