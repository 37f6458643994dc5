"""The time-ordered queue of events."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import pandas as pd

from backtester.engine.events import Event
from backtester.errors import ConfigError
from backtester.parameters import to_date


class EventQueue:
    """Events by bar, then priority, then order of arrival."""

    def __init__(self, dates: pd.DatetimeIndex, first: int) -> None:
        self._dates, self._heap, self._arrivals = dates, list[tuple[int, int, int, Event]](), count()
        self.bar = first
        self._single: Event | None = None
        self.closed = -1
        """The last bar whose close has been handled."""

    def __bool__(self) -> bool:
        return bool(self._heap)

    def __iter__(self) -> Iterator[Event]:
        return (event for *_, event in self._heap)

    def reaches(self, bar: int) -> bool:
        """Whether an event is waiting on or before this bar."""
        return bool(self._heap) and self._heap[0][0] <= bar

    def push(self, bar: int, event: Event) -> None:
        heapq.heappush(self._heap, (bar, event.priority, next(self._arrivals), event))

    def push_once(self, event: Event) -> None:
        """Queue it on the current bar, unless it is waiting there already."""
        if event != self._single:
            self._single = event
            self.push(self.bar, event)

    def too_late(self, event: Event) -> ConfigError:
        return ConfigError(f"{type(event).__name__} was scheduled on {event.date:%Y-%m-%d} after that bar's close.")

    def pop(self) -> Event:
        self.bar, _, _, event = heapq.heappop(self._heap)
        if event is self._single:
            self._single = None
        return event

    def schedule(self, event: Event) -> None:
        """Queue a user's event on the first bar on or after its date. One after the run never happens."""
        if not isinstance(event, Event):
            raise ConfigError(f"Only an Event can be scheduled, got {event!r}.")
        date = to_date(event.date, "An event's date")
        bar = int(self._dates.searchsorted(date))
        if bar < self.bar:
            now = self._dates[self.bar]
            raise ConfigError(
                f"{type(event).__name__} on {date:%Y-%m-%d} is in the past: the run is at {now:%Y-%m-%d}."
            )
        if bar < len(self._dates):
            self.push(bar, replace(event, date=self._dates[bar]))
