"""Puts a server under load on loopback, and checks every answer. Linux only, and needs no packages.

The first round sends only good requests. In the second, some are malformed, endless, hungry for memory, or abandoned.
The exit status is 1 if any answer was wrong, any refusal unclear, or memory did not stay flat.
"""

import argparse
import asyncio
import json
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

PEOPLE = 100_000
TEAMS = 1000
PREFIX = "PREFIX : <urn:ex:> "
LIMITS = ["--timeout", "2s", "--memory-limit", "100MB"]

# How much more the idle server may hold after the second round than before it.
SLACK_MEGABYTES = 24


@dataclass
class Answer:
    status: int
    text: str
    is_complete: bool

    def is_refusal(self, *statuses: int) -> bool:
        return self.is_complete and self.status in statuses and {"code", "message"} <= json.loads(self.text).keys()

    def says(self, text: str) -> bool:
        return (self.status, self.is_complete, self.text) == (200, True, text)


@dataclass
class Case:
    request: bytes
    # Without one, the client leaves before the answer.
    is_right: Callable[[Answer], bool] | None


def get(query: str) -> bytes:
    return f"GET /sparql?query={quote(PREFIX + query)} HTTP/1.1\r\nHost: localhost\r\nAccept: text/csv\r\n\r\n".encode()


def post(path: str, media_type: str, body: str) -> bytes:
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: {media_type}\r\nContent-Length: {len(body)}"
    return f"{head}\r\n\r\n{body}".encode()


def script(text: str) -> bytes:
    return post("/run", "application/xsparql", PREFIX + text)


def look_up(n: int) -> Case:
    return Case(get(f"SELECT ?name {{ :p{n} :name ?name }}"), lambda answer: answer.says(f"name\r\nPerson {n}\r\n"))


def aggregate(n: int) -> Case:
    total = sum(person % 90 for person in range(n % TEAMS, PEOPLE, TEAMS))
    query = f"SELECT (SUM(?age) AS ?sum) {{ :p{n} :team ?team . [] :team ?team ; :age ?age }}"
    return Case(get(query), lambda answer: answer.says(f"sum\r\n{total}\r\n"))


def lower(n: int) -> Case:
    text = f"for $name $age where {{ :p{n} :name $name ; :age $age }} return <p age='{{$age}}'>{{$name}}</p>"
    return Case(script(text), lambda answer: answer.says(f'<p age="{n % 90}">Person {n}</p>'))


def transform(n: int) -> Case:
    request = post("/transform/lift", "application/xml", f"<p id='{n}'/>")
    return Case(request, lambda answer: answer.says(f'<urn:ex:p> <urn:ex:id> "{n}" .\n'))


def malformed(n: int) -> Case:
    requests = [get("SELECT { ?s"), script("for $x in"), post("/run", "multipart/form-data; boundary=b", "--b\r\n")]
    return Case(requests[n % 3], lambda answer: answer.is_refusal(400))


def endless(n: int) -> Case:
    requests = [
        get("SELECT (COUNT(*) AS ?n) { ?a :age ?x . ?b :age ?y . ?c :age ?z FILTER(?x + ?y < ?z - 100) }"),
        script("declare function local:f($n) { local:f(1 - $n) }; local:f(0)"),
    ]
    return Case(requests[n % 2], lambda answer: answer.is_refusal(504))


def hungry(n: int) -> Case:
    request = script("string-length(fold-left(1 to 50, 'x', function($s, $i) { $s || $s }))")
    return Case(request, lambda answer: answer.is_refusal(507, 504))


def failing_late(n: int) -> Case:
    request = script("for $n in 1 to 10000 return <n>{$n}</n>, error()")
    return Case(request, lambda answer: (answer.status, answer.is_complete) == (200, False) or answer.is_refusal(504))


def abandoned(n: int) -> Case:
    return Case(endless(n).request, None)


Mix = dict[Callable[[int], Case], float]
GOOD: Mix = {look_up: 40, aggregate: 20, lower: 20, transform: 20}
MIXED: Mix = {**GOOD, malformed: 10, endless: 0.1, hungry: 0.1, failing_late: 0.2, abandoned: 0.2}


async def read_answer(reader: asyncio.StreamReader) -> Answer:
    head = (await reader.readuntil(b"\r\n\r\n")).decode()
    status, body = int(head[9:12]), b""
    if length := re.search(r"content-length: (\d+)", head):
        return Answer(status, (await reader.readexactly(int(length[1]))).decode(), True)
    try:
        while size := int(await reader.readuntil(b"\r\n"), 16):
            body += (await reader.readexactly(size + 2))[:-2]
        await reader.readuntil(b"\r\n")
    except asyncio.IncompleteReadError:
        return Answer(status, body.decode(), False)
    return Answer(status, body.decode(), True)


@dataclass
class Round:
    outcomes: Counter[tuple[str, str]] = field(default_factory=Counter)
    # Of the right answers to good requests.
    seconds: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)


async def client(port: int, mix: Mix, chance: random.Random, end: float, result: Round) -> None:
    while time.monotonic() < end:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        is_open = True
        while is_open and (start := time.monotonic()) < end:
            [kind] = chance.choices(list(mix), list(mix.values()))
            case = kind(chance.randrange(PEOPLE))
            writer.write(case.request)
            if case.is_right is None:
                await asyncio.sleep(0.1)
                outcome, is_open = "left", False
            else:
                answer = await read_answer(reader)
                outcome = "right" if case.is_right(answer) else "busy" if answer.is_refusal(503) else "WRONG"
                is_open = answer.is_complete
                if outcome == "WRONG":
                    print(f"{case.request!r} got {answer.status} {answer.text[:300]!r}", file=sys.stderr)
            result.outcomes[kind.__name__, outcome] += 1
            if kind in GOOD and outcome == "right":
                result.seconds.append(time.monotonic() - start)
        writer.close()


def megabytes(process: int) -> float:
    """Of a process and its descendants, with each shared page counted once."""
    try:
        own = re.search(r"^Pss:\s*(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text(), re.MULTILINE)
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    except OSError:
        return 0
    return (int(own[1]) * 1024 / 1e6 if own else 0) + sum(megabytes(int(child)) for child in children)


async def run_round(port: int, process: int, mix: Mix, clients: int, seconds: float) -> Round:
    result, start = Round(), time.monotonic()
    tasks = asyncio.gather(*(client(port, mix, random.Random(n), start + seconds, result) for n in range(clients)))
    while not tasks.done():
        await asyncio.wait([tasks], timeout=0.5)
        result.megabytes.append(await asyncio.to_thread(megabytes, process))
    await tasks
    elapsed, count = time.monotonic() - start, result.outcomes.total()
    print(f"{count:,} requests in {elapsed:.1f} s: {count / elapsed:,.0f} a second")
    for (kind, outcome), count in sorted(result.outcomes.items()):
        print(f"  {kind:14}{outcome:6}{count:9,}")
    cuts = statistics.quantiles(result.seconds, n=100)
    print(f"  good requests: median {cuts[49] * 1000:.1f} ms, 99th percentile {cuts[98] * 1000:.1f} ms")
    size = len(result.megabytes) // 3
    thirds = ", ".join(f"{statistics.median(result.megabytes[n * size : (n + 1) * size]):.0f}" for n in range(3))
    print(f"  memory: median {thirds} MB by thirds, at most {max(result.megabytes):.0f} MB")
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path(__file__).parent.parent / "target/release/xsparql")
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=30, help="of each round")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        people = (f':p{n} :name "Person {n}" ; :age {n % 90} ; :team :t{n % TEAMS} .\n' for n in range(PEOPLE))
        Path(folder, "people.ttl").write_text(PREFIX + "".join(people))
        Path(folder, "lift.xsparql").write_text("construct { <urn:ex:p> <urn:ex:id> {/p/@id} }")
        options = ["--listen", "0", "--data", "people.ttl", "--script", "lift=lift.xsparql", *LIMITS]
        command = [arguments.binary.resolve(), "serve", *options]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
            try:
                assert server.stderr
                port = int(server.stderr.readline().rsplit(":", 1)[1].strip("/\n"))
                wrong, idle = 0, []
                for mix in [GOOD, MIXED]:
                    result = asyncio.run(run_round(port, server.pid, mix, arguments.clients, arguments.seconds))
                    wrong += sum(count for (_, outcome), count in result.outcomes.items() if outcome == "WRONG")
                    time.sleep(1)
                    idle.append(megabytes(server.pid))
                    print(f"  idle afterwards: {idle[-1]:.0f} MB")
                return int(wrong > 0 or server.poll() is not None or not 0 < idle[1] <= idle[0] + SLACK_MEGABYTES)
            finally:
                server.terminate()


if __name__ == "__main__":
    sys.exit(main())
