"""The command line. It loads NumPy and the rest only once a command runs, so that --help is quick."""

import sys

from backtester.cli.commands import app
from backtester.errors import BacktestError


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console that lacks ≤ or · must not stop a run
    try:
        app(prog_name="backtester")
    except Exception as error:
        from datafeeds import DataError

        if not isinstance(error, BacktestError | DataError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
