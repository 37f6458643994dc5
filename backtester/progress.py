"""A progress bar that appears on a terminal or in a notebook, and only once the work has taken a second."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0


@contextmanager
def progress_bar(description: str, total: int, enabled: bool = True) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each step."""
    in_notebook = _is_notebook()
    if not (enabled and (in_notebook or (sys.stderr is not None and sys.stderr.isatty()))):
        yield lambda: None
        return
    bar: _InCell | _OnTerminal | None = None
    done, next_draw = 0, time.monotonic() + _PATIENCE

    def advance() -> None:
        nonlocal bar, done, next_draw
        done += 1
        if time.monotonic() >= next_draw:
            next_draw = time.monotonic() + (0.25 if in_notebook else 0.1)
            bar = bar or (_InCell if in_notebook else _OnTerminal)(description, total)
            bar.draw(done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.remove()


def _is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None) is not None


class _OnTerminal:
    def __init__(self, description: str, total: int) -> None:
        from rich.console import Console
        from rich.progress import Progress

        self._bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
        self._task = self._bar.add_task(description, total=total)
        self._bar.start()

    def draw(self, done: int) -> None:
        self._bar.update(self._task, completed=done, refresh=True)

    def remove(self) -> None:
        self._bar.stop()


class _InCell:
    """One output that is rewritten in place, and left empty. It needs no widgets."""

    def __init__(self, description: str, total: int) -> None:
        from IPython.display import display

        self._label, self._total = html.escape(description), total
        self._output: Any = display({"text/plain": ""}, raw=True, display_id=True)

    def draw(self, done: int) -> None:
        bar = f'{self._label} <progress value="{done}" max="{self._total}"></progress> {done / self._total:.0%}'
        self._output.update({"text/html": bar, "text/plain": f"{done} of {self._total}"}, raw=True)

    def remove(self) -> None:
        self._output.update({"text/html": "", "text/plain": ""}, raw=True)
