"""Threads, Ctrl-C and the command line."""

import signal
import subprocess
import sys
import sysconfig
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import xsparql

COMMAND = Path(sysconfig.get_path("scripts")) / "xsparql"
ENDLESS = "declare function local:f($n) { local:f($n + 1) }; local:f(trace(1, 'begun'))"


def test_python_runs_while_a_script_does():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"<a>served</a>")

    # This server could not answer if the run held the interpreter's lock.
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert xsparql.run(f"string(doc('http://127.0.0.1:{server.server_port}/'))").text() == "served"


@pytest.mark.parametrize(
    "command, last_words",
    [
        ([sys.executable, "-c", f"import xsparql; xsparql.run({ENDLESS!r}).write('out.txt')"], "KeyboardInterrupt"),
        ([sys.executable, "-c", f"import xsparql; list(xsparql.run({ENDLESS!r}).quads())"], "KeyboardInterrupt"),
        ([COMMAND, "-e", ENDLESS, "-o", "out.txt"], ""),
    ],
    ids=["file", "iterator", "command"],
)
def test_ctrl_c_ends_a_run_and_leaves_no_file(command, last_words, tmp_path):
    def hear_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=hear_interrupts) as run:
        assert "begun" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        assert last_words in run.stderr.read()
        assert run.wait() != 0
    assert list(tmp_path.iterdir()) == []


def test_the_command_line_is_included():
    def run(*arguments):
        done = subprocess.run([COMMAND, *arguments], capture_output=True, text=True)
        return done.returncode, done.stdout

    assert run("-e", "1 + 1") == (0, "2")
    assert run("-e", "1 +") == (1, "")
    assert run("--no-such-flag") == (2, "")
    assert run("--version") == (0, f"xsparql {xsparql.__version__}\n")
