"""A progress bar that appears only on a terminal, and only once the work has taken a second."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0


@contextmanager
def progress_bar(description: str, total: int, enabled: bool = True) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each step."""
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
    task = bar.add_task(description, total=total)
    done, next_draw = 0, time.monotonic() + _PATIENCE

    def advance() -> None:
        nonlocal done, next_draw
        done += 1
        if time.monotonic() >= next_draw:
            next_draw = time.monotonic() + 0.1
            bar.start()
            bar.update(task, completed=done, refresh=True)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
