"""The `xsparql` command."""

import signal
import sys

from . import _native


def main() -> int:
    # Python's own handler would only run once the command is over.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return 0 if _native.main(["xsparql", *sys.argv[1:]]) else 1


if __name__ == "__main__":
    sys.exit(main())
