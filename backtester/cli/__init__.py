"""The command line. It loads NumPy and the rest only once a command runs, so that --help is quick."""

import atexit
import gc
import os
import sys

from backtester.cli.commands import app
from backtester.errors import BacktestError
from backtester.packages import hidden_packages


def main() -> None:
    """Run the command in `sys.argv`. A mistake in the input ends with a message and exit status 2."""
    # Imports make a million objects that last to the end. Searching them for garbage took a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console that lacks ≤ or · must not stop a run
    for message in hidden_packages().values():
        _fail(message)
    try:
        app(args=_arguments(), prog_name="backtester")
    except Exception as error:
        from datafeeds import DataError

        if not isinstance(error, BacktestError | DataError):
            raise
        _fail(str(error))


def _arguments() -> list[str]:
    """Left to itself on Windows, click turns data/*.csv into many arguments. Only ~ and variables need its help."""
    if sys.platform != "win32":
        return sys.argv[1:]
    return [os.path.expandvars(os.path.expanduser(argument)) for argument in sys.argv[1:]]  # noqa: PTH111


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
