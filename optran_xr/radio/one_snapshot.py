"""A channel of one snapshot without its axis of time, for callers that do not take spans yet."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from optran_xr.radio.channel import Channel


class OneSnapshot:
    def __init__(self, settings: str, row: Mapping[str, Any], on: Any) -> None:
        timed = {name: np.asarray(row[name])[None] for name in ("terminal_x", "terminal_y")}
        self.span = Channel(settings, {**row, **timed}, on)
        self.shape, self.offered = self.span.shape[1:], self.span.offered
        self.settings = self.span.settings._asdict()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.span, name)[0]

    def powers(self) -> Iterator[Any]:
        return self.span.levels()

    def at(self, terminals: Any, stations: Any) -> Any:
        return self.span.at(0, terminals, stations)
