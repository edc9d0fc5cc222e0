"""Where samples and events go while a run goes on."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from symneuro.declaration.expressions import name_of
from symneuro.declaration.model import Model
from symneuro.declaration.values import Reals
from symneuro.errors import unknown, warn
from symneuro.runtime.job import Samples
from symneuro.simulation.logs import Found
from symneuro.simulation.memory import check_fits
from symneuro.simulation.run import EventTimes
from symneuro.simulation.timing import Timing

_STREAMED_BLOCK = 2**21
_MANY_BYTES, _MODEST_BYTES = 1e9, 1e8


def recorded_names(model: Model, record: Any) -> list[str]:
    if record is None:
        return list(model.equations.names)
    known = [*model.equations.names, *model.observables.names]
    listed = record if isinstance(record, Iterable) and not isinstance(record, str) else [record]
    names = list(dict.fromkeys(map(name_of, listed)))
    for name in names:
        if name not in known:
            raise unknown("variable", name, known)
    return names


def warn_if_large(timing: Timing, columns: int, *, in_memory: bool) -> None:
    """Sampling every step is a fine default for one cell, and seldom what is meant for many."""
    if (size := 8 * timing.sampling.count * columns) <= _MANY_BYTES:
        return
    factor = 10 ** math.ceil(math.log10(size / _MODEST_BYTES))
    coarser = f"Raise `sample` from {timing.sample:g}"
    if factor < timing.sampling.count:
        coarser += f" (at {factor * timing.sample:.12g} it is {size / factor / 1e6:.0f} MB)"
    others = ", `record` fewer variables, or stream to a .nc file with `output`"
    warn(
        f"The run {'keeps' if in_memory else 'writes'} {size / 1e9:,.1f} GB of samples. "
        f"{coarser}{others if in_memory else ', or `record` fewer variables'}."
    )


class Recording:
    """Holds every row or, given `write(first_row, block)`, only a block of them at a time."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        rows: int,
        nodes: int,
        write: Callable[[int, Reals], None] | None = None,
    ) -> None:
        known = [*model.equations.names, *model.observables.names]
        self.names, self._event_names, self._write = names, model.events.names, write
        self._outputs = np.array([known.index(name) for name in names], np.int64)
        if write is not None and names:
            rows = min(rows, max(2, _STREAMED_BLOCK // (len(names) * nodes)))
        check_fits(
            rows * (len(names) * nodes + bool(names)),
            f"Recording {rows:,} samples of {len(names)} variables in {nodes:,} node{'s' * (nodes > 1)}",
            "Raise `sample`, record fewer variables, or stream to a .nc file with `output`.",
        )
        self._values = np.empty((len(names), rows if names else 0, nodes))
        self._events: list[Found] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        self.rows = 0

    @property
    def most_rows(self) -> int:
        """How many one call of a kernel may fill."""
        return self._values.shape[1]

    def samples(self, row: int, due: int, every: int) -> Samples:
        return Samples(self._values, self._outputs, due, every, row if self._write is None else 0)

    def keep_rows(self, first: int, count: int) -> None:
        if count and self._write is not None:
            self._write(first, self._values[:, :count])
        self.rows += count

    def keep_events(self, found: Found) -> None:
        real = found[1] < self._values.shape[2]
        self._events.append((found[0][real], found[1][real], found[2][real]))

    def arrays(self, *, single: bool) -> dict[str, Reals]:
        rows = self._values[:, : self.rows]
        return dict(zip(self.names, rows[:, :, 0] if single else rows, strict=True))

    def events(self, *, single: bool) -> dict[str, Any]:
        times, nodes, bits = (np.concatenate(parts) for parts in zip(*self._events, strict=True))
        size = self._values.shape[2]
        events: dict[str, Any] = {}
        for bit, name in enumerate(self._event_names):
            chosen = np.flatnonzero(bits & (1 << bit))
            # One node's events are found in order of time, and small numbers get NumPy's radix sort.
            chosen = chosen[np.argsort(nodes[chosen].astype(np.min_scalar_type(size)), kind="stable")]
            events[name] = times[chosen] if single else EventTimes(times[chosen], nodes[chosen], size)
        return events
