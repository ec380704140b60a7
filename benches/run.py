#!/usr/bin/env python3
"""Runs xsparql beside its peers, checks that the results are equal, and prints ratios and peak memory.

The jobs on PostgreSQL need a server, which `scripts/databases benches/run.py` starts.
On Debian: apt-get install libsaxonhe-java default-jre-headless python3-venv time
"""

import argparse
import csv
import filecmp
import functools
import io
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import xmark
from measure import Command, Cost, check_text, check_triples, check_union, check_xml, in_turns, side_by_side

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parent
SAXON = ["java", "-cp", "/usr/share/java/Saxon-HE.jar", "net.sf.saxon.Query"]
JOBS = {
    "lift": ["run", "lift.xsparql", "-o", "lift.nt"],
    "marc": ["run", "marc.xsparql", "-o", "marc.nt"],
    "r2rml": ["r2rml", "shop.r2rml.ttl", "--db", "shop.db", "-o", "r2rml.nt"],
    "lower": ["run", "lower.xsparql", "-o", "lower.xml"],
    "report": ["run", "report.xq", "-o", "report.xml"],
    "copy": ["run", "copy.xq", "-o", "copy.xml"],
    "csv": ["run", "csv.xsparql", "-o", "csv.nt"],
    "json": ["run", "json.xsparql", "-o", "json.nt"],
    "selfjoin": ["run", "selfjoin.xsparql", "-o", "selfjoin.nt"],
    "sort": ["run", "sort.xq", "-o", "sort.txt"],
    "calls": ["run", "calls.xq", "-o", "calls.txt"],
    "join": ["run", "join.xsparql", "--db", "shop.db", "-o", "join.nt"],
}
# These must give the same bytes under a memory limit.
BOUNDED = ("lift", "marc", "r2rml", "json", "selfjoin", "sort")
# Morph-KGC pins an old pyoxigraph, so it has an environment of its own.
PACKAGES = {
    **{job: ["duckdb"] for job in ("csv", "json", "selfjoin", "sort")},
    "infer": ["clingo"],
    "lower": ["pyoxigraph"],
    "r2rml": ["morph-kgc", "sqlalchemy", "psycopg[binary]"],
    "package": [f"{PROJECT / 'python'}[spark]"],
}


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def shown(cost: Cost) -> tuple[str, str]:
    return f"{cost.seconds:.2f} s", f"{cost.megabytes:.0f} MB"


@dataclass
class Bench:
    binary: Path
    work: Path
    runs: int
    costs: dict[str, Cost] = field(default_factory=dict)

    def data(self, scale: int) -> Path:
        folder = self.work / f"scale-{scale}"
        if not (folder / "complete").exists():
            subprocess.run([sys.executable, HERE / "generate.py", folder, str(scale)], check=True)
            (folder / "complete").touch()
        shutil.copytree(HERE / "jobs", folder, dirs_exist_ok=True)
        return folder

    def python_for(self, job: str) -> Path:
        if job not in PACKAGES:
            return Path(sys.executable)
        environment = self.work / f"python-{Path(PACKAGES[job][0]).name}"
        if job == "package" or not (environment / "complete").exists():
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
            subprocess.run([environment / "bin/pip", "install", "-q", *PACKAGES[job]], check=True)
            (environment / "complete").touch()
        return environment / "bin/python"

    def against_peer(self, job: str, title: str, url: str = "") -> None:
        folder = self.data(1)
        ours, theirs = folder / JOBS[job][-1], folder / f"peer-{JOBS[job][-1]}"
        peer_url = [url.replace("postgres:", "postgresql+psycopg:")] if url else []
        peer: Command = [self.python_for(job), HERE / "peers/run.py", job, folder, theirs, *peer_url]
        cost, peer_cost = side_by_side([self.command(job, url), peer], folder, self.runs)
        if ours.suffix == ".nt":
            title += f", {check_triples(ours, theirs):,} triples"
        else:
            (check_xml if ours.suffix == ".xml" else check_text)(ours, theirs)
        self.costs.setdefault(job, cost)
        row(title, *shown(cost), *shown(peer_cost), f"{peer_cost.seconds / cost.seconds:.1f}×")

    def command(self, job: str, url: str = "") -> Command:
        return [self.binary, *(url if url and word == "shop.db" else word for word in JOBS[job])]

    def jobs(self) -> None:
        folder, url = self.data(1), load_postgres(self.data(1) / "shop.db")
        heading("Job", "Time", "Memory", "Peer's time", "Peer's memory", "Speed-up")
        for job in (job for job in JOBS if job != "join"):
            self.against_peer(job, job)
        if url:
            self.against_peer("r2rml", "r2rml on PostgreSQL", url)
        heading("Job", "Time", "Memory", "Share of lift plus lower")
        for title, address in [("join on SQLite", "")] + [("join on PostgreSQL", url)] * bool(url):
            [cost] = side_by_side([self.command("join", address)], folder, self.runs)
            if not address:
                shutil.copy(folder / "join.nt", folder / "join-sqlite.nt")
            count = check_triples(folder / "join.nt", folder / "join-sqlite.nt")
            share = cost.seconds / (self.costs["lift"].seconds + self.costs["lower"].seconds)
            row(f"{title}, {count:,} triples", *shown(cost), f"{share:.2f}")

    def infer(self) -> None:
        folder = self.data(1)
        ours: Command = [self.binary, "run", "infer.rq", "--entailment", "rdfs", "-o", "infer.csv"]
        peer: Command = [self.python_for("infer"), HERE / "peers/run.py", "infer", folder, folder / "peer-infer.csv"]
        cost, peer_cost = side_by_side([ours, peer], folder, self.runs)
        count, peer_count = (int((folder / name).read_text().split()[-1]) for name in ("infer.csv", "peer-infer.csv"))
        if count != peer_count:
            sys.exit(f"the closure has {count} triples, and the peer's has {peer_count}")
        heading("Job", "Time", "Memory", "Peer's time", "Peer's memory", "Speed-up")
        row(f"infer, {count:,} triples", *shown(cost), *shown(peer_cost), f"{peer_cost.seconds / cost.seconds:.1f}×")

    def scale(self) -> None:
        small, large = self.data(1), self.data(10)
        heading("Job", "Time at scale 1", "At scale 10", "Times as long", "Memory", "Under 128 MB", "Memory")
        for job in (job for job in JOBS if job != "calls"):
            output = large / JOBS[job][-1]
            other = output.with_stem("limited")
            limited: Command = [*self.command(job)[:-1], other, "--memory-limit", "128MB"]
            turns = [(self.command(job), small), (self.command(job), large), *[(limited, large)] * (job in BOUNDED)]
            base, cost, *bounded = in_turns(turns, self.runs)
            if bounded and not filecmp.cmp(output, other, shallow=False):
                sys.exit(f"{output} and {other} differ")
            output.unlink()
            other.unlink(missing_ok=True)
            time_taken, memory = shown(cost)
            growth = f"{cost.seconds / base.seconds:.1f}"
            row(job, shown(base)[0], time_taken, growth, memory, *(shown(bounded[0]) if bounded else ("", "")))

    def shards(self) -> None:
        folder, count = self.data(1), 4
        heading("Job, on one thread", "Time", f"Slowest of {count} shards", "Share")
        for job in ("lift", "r2rml", "join"):
            whole: Command = [*self.command(job)[:-2], "--threads", "1", "-o"]
            parts: list[Command] = [[*whole, f"part-{n}.nt", "--shard", f"{n}/{count}"] for n in range(count)]
            cost, *costs = side_by_side([[*whole, "whole.nt"], *parts], folder, self.runs)
            check_union(folder / "whole.nt", [folder / f"part-{n}.nt" for n in range(count)])
            slowest = max(part.seconds for part in costs)
            row(job, shown(cost)[0], f"{slowest:.2f} s", f"{slowest / cost.seconds:.2f}")

    def python(self, interpreter: Path) -> None:
        folder = self.data(1)
        (folder / "calls").write_text("")
        program = (
            "import time, xsparql; start = time.perf_counter(); xsparql.run('lift.xsparql').write('python.nt'); "
            "print(time.perf_counter() - start, file=open('calls', 'a'))"
        )
        cost, from_python = side_by_side([self.command("lift"), [interpreter, "-c", program]], folder, self.runs)
        check_triples(folder / "python.nt", folder / "lift.nt")
        heading("lift to a file", "Time", "Memory", "Times the command line's")
        call = Cost(median(map(float, (folder / "calls").read_text().split())), from_python.megabytes)
        for title, each in [("command line", cost), ("Python", call), ("Python, with its own start", from_python)]:
            row(title, *shown(each), f"{each.seconds / cost.seconds:.2f}")

    def spark(self, interpreter: Path) -> None:
        folder = self.data(1)
        heading("Job", "One process", "Spark, once started", "Times as long")
        for job in ("lift", "r2rml"):
            [cost] = side_by_side([self.command(job)], folder, self.runs)
            command: Command = [interpreter, HERE / "on_spark.py", job, "from-spark"]
            seconds = float(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)
            check_union(folder / JOBS[job][-1], list((folder / "from-spark").glob("part-*")))
            row(job, shown(cost)[0], f"{seconds:.1f} s", f"{seconds / cost.seconds:.0f}")

    def xmark(self, suite: Path, copies: int) -> None:
        if not suite.exists():
            print(f"\nXMark was skipped: there is no {suite}")
            return
        xmark.write_data(suite, self.work / "auction.xml", copies)
        size = (self.work / "auction.xml").stat().st_size / 1e6
        rounds = []
        for query in xmark.queries(suite).values():
            (self.work / "query.xq").write_text(query, encoding="utf-8")
            ours: Command = [self.binary, "query.xq", "-i", "auction.xml", "-o", "ours.xml"]
            theirs = [*SAXON, "-q:query.xq", "-s:auction.xml", "-strip:none", "-o:theirs.xml"]
            rounds.append(side_by_side([ours, theirs], self.work, self.runs))
            check_xml(self.work / "ours.xml", self.work / "theirs.xml")
        cost, peer_cost = (
            Cost(sum(each.seconds for each in costs), max(each.megabytes for each in costs))
            for costs in zip(*rounds, strict=True)
        )
        heading("Job", "Time", "Memory", "Peer's time", "Peer's memory", "Speed-up")
        title = f"XMark, {len(rounds)} queries on {size:.0f} MB"
        row(title, *shown(cost), *shown(peer_cost), f"{peer_cost.seconds / cost.seconds:.1f}×")

    def rewrite(self) -> None:
        prefixes = "prefix s: <http://example.org/source#> prefix t: <http://example.org/target#>\n"
        bodies = (" ; ".join(f"t:p{n}_{k}(x, y), t:C{k}(x)" for k in range(5)) for n in range(1000))
        (self.work / "m.rules").write_text(prefixes + "".join(f"s:p{n}(x, y) <- {b} .\n" for n, b in enumerate(bodies)))
        patterns = " ".join(f"?v{n // 3} s:p{n * 83} ?v{n + 1} ." for n in range(12))
        (self.work / "q.rq").write_text(f"{prefixes}SELECT * {{ {patterns} }}")

        def seconds() -> float:
            command: Command = [self.binary, "rewrite", "q.rq", "--mappings", "m.rules"]
            start = time.perf_counter()
            text = subprocess.run(command, cwd=self.work, stdout=subprocess.PIPE, check=True).stdout
            elapsed = time.perf_counter() - start
            if text.count(b" t:p") != 12 * 5:
                sys.exit("the rewritten query does not hold each alternative once")
            return elapsed

        times = sorted(seconds() for _ in range(21))
        print(f"\nRewriting 12 patterns by 1,000 rules of 5 alternatives, median of 21: {times[10] * 1000:.1f} ms")

    def start(self) -> None:
        def seconds() -> float:
            start = time.perf_counter()
            subprocess.run([self.binary, "-e", "1 + 1"], stdout=subprocess.DEVNULL, check=True)
            return time.perf_counter() - start

        times = sorted(seconds() for _ in range(101))
        print(f"\nFrom start to exit of `1 + 1`, median of {len(times)}: {times[50] * 1000:.1f} ms")


def load_postgres(source: Path) -> str:
    """Copies the shop to the server, if there is one, and gives its URL."""
    server = os.environ.get("XSPARQL_TEST_POSTGRES")
    if not server:
        print("PostgreSQL was skipped: XSPARQL_TEST_POSTGRES is not set")
        return ""

    def psql(url: str, statement: str, rows: str = "") -> None:
        subprocess.run(["psql", "-q", "-v", "ON_ERROR_STOP=1", url, "-c", statement], input=rows, text=True, check=True)

    psql(server, "CREATE DATABASE shop")
    url = server.rsplit("/", 1)[0] + "/shop"
    psql(url, (HERE / "jobs/shop.sql").read_text())
    for table in ("customer", "purchase", "item"):
        rows = io.StringIO()
        csv.writer(rows).writerows(sqlite3.connect(source).execute(f"SELECT * FROM {table}"))
        psql(url, f"COPY {table} FROM STDIN (FORMAT csv)", rows.getvalue())
    psql(url, "VACUUM ANALYZE")
    return url


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = ["jobs", "infer", "scale", "shards", "python", "spark", "xmark", "rewrite", "start"]
    parser.add_argument("--only", action="append", choices=names, help="repeatable")
    parser.add_argument("--binary", type=Path, help="default: a release build, which is made")
    parser.add_argument("--python", type=Path, help="one that has xsparql[spark]; default: one is made")
    parser.add_argument("--work", type=Path, default=PROJECT / "target/bench", help="for data; needs 10 GB")
    parser.add_argument("--runs", type=int, default=5)
    suites = PROJECT / os.environ.get("XSPARQL_SUITES", "../shared/suites")
    parser.add_argument("--xmark", type=Path, default=suites / "qt3/app/XMark", help="default: in $XSPARQL_SUITES")
    parser.add_argument("--xmark-copies", type=int, default=5)
    options = parser.parse_args()
    if not options.binary:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=PROJECT, check=True)
    options.work.mkdir(parents=True, exist_ok=True)
    binary = options.binary or PROJECT / "target/release/xsparql"
    bench = Bench(binary.resolve(), options.work.resolve(), options.runs)

    @functools.cache
    def interpreter() -> Path:
        return Path(options.python.absolute() if options.python else bench.python_for("package"))

    parts = {
        "jobs": bench.jobs,
        "infer": bench.infer,
        "scale": bench.scale,
        "shards": bench.shards,
        "python": lambda: bench.python(interpreter()),
        "spark": lambda: bench.spark(interpreter()),
        "xmark": lambda: bench.xmark(options.xmark, options.xmark_copies),
        "rewrite": bench.rewrite,
        "start": bench.start,
    }
    for name in options.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
