"""Times whole processes, and compares what they wrote."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from statistics import median
from xml.etree.ElementTree import canonicalize

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def once(command: Command, folder: Path) -> Cost:
    """Peak memory is that of the largest process. GNU time takes it, since a child of ours would inherit our own."""
    report = folder / "peak-memory"
    start = time.perf_counter()
    subprocess.run(["time", "-f", "%M", "-o", report, *command], cwd=folder, check=True)
    return Cost(time.perf_counter() - start, int(report.read_text()) * 1024 / 1e6)


def side_by_side(commands: Sequence[Command], folder: Path, runs: int) -> list[Cost]:
    return in_turns([(command, folder) for command in commands], runs)


def in_turns(commands: Sequence[tuple[Command, Path]], runs: int) -> list[Cost]:
    """The median time and the largest peak of each. They take turns, so that a slow spell hits all alike."""
    rounds = []
    for _ in range(runs):
        costs = []
        for command, folder in commands:
            # No run pays for writing out the files of the one before.
            os.sync()
            costs.append(once(command, folder))
        rounds.append(costs)
    return [
        Cost(median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))
        for costs in zip(*rounds, strict=True)
    ]


def lines(path: Path) -> tuple[int, set[bytes]]:
    with open(path, "rb") as file:
        digests = [blake2b(line.strip(), digest_size=12).digest() for line in file if line.strip()]
    return len(digests), set(digests)


def check_triples(ours: Path, theirs: Path) -> int:
    """Ours must be the same set, with each triple once. Gives their number."""
    count, distinct = lines(ours)
    if not 0 < count == len(distinct) or distinct != lines(theirs)[1]:
        sys.exit(f"{ours} and {theirs} hold different triples")
    return count


def check_union(whole: Path, parts: Sequence[Path]) -> None:
    if lines(whole)[1] != {digest for part in parts for digest in lines(part)[1]}:
        sys.exit(f"the parts do not make up {whole}")


def check_xml(ours: Path, theirs: Path) -> None:
    if canonicalize(from_file=ours) != canonicalize(from_file=theirs):
        sys.exit(f"{ours} and {theirs} hold different XML")


def check_text(ours: Path, theirs: Path) -> None:
    if ours.read_bytes().splitlines() != theirs.read_bytes().splitlines():
        sys.exit(f"{ours} and {theirs} hold different lines")
