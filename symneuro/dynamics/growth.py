"""Follow a tangent system, and sum how its vectors grow."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symneuro.declaration.expressions import as_positive, entries
from symneuro.declaration.methods import ADAPTIVE
from symneuro.declaration.model import Map, Model
from symneuro.declaration.network import Network, cell_of
from symneuro.declaration.values import Reals
from symneuro.dynamics.frames import ADAPTIVE_STRAIN, DIVERGENCE, LONGEST, SHORTEST, Framed, orthonormal
from symneuro.errors import SymneuroError
from symneuro.simulation.binding import Bound, bind
from symneuro.simulation.progress import progress_bar
from symneuro.simulation.run import Run
from symneuro.simulation.scheme import scheme_of, suggested_stepping
from symneuro.simulation.simulate import simulate
from symneuro.simulation.timing import suggested_step, timing_of

_ROWS, _ROWS_BETWEEN_RUNS, _FEWEST_STEPS = 1024, 256, 32
# No stable step of rk4 shrinks a real mode below 0.27, so this many lose at most 9 of the 16 digits.
_STEPS_BETWEEN_EVENTS = 16
_FIXED_STRAIN = 9.0
_USUAL_WORK, _WORK_OF_A_LEG, _MOST_USUAL_STEPS = 4e9, 2e9, 10**7
_USUAL_STEPS_BETWEEN_RUNS = {False: 200_000, True: 10_000}  # By whether it is a map.
_CELLS_AT_THE_COST_OF_ONE = 4


def bound_by(model: Model | Network, settings: Mapping[str, Any]) -> Bound:
    """Check the user's values against the user's model, so that no message names a derived state."""
    values = {name: settings[name] for name in ("regime", "parameters", "initial")}
    return bind(model, **values, shared_noise=None, seed=settings["seed"] or 0, after=None)


def stepping(bound: Bound, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with the method that suits the model itself where the choice is open."""
    settings = {**settings, **suggested_stepping(bound.model, settings)}
    options = {**settings, "locate_events": None, "max_step": None}
    method = scheme_of(bound.model, bound.inputs, options, 0.0).method
    pauses = any(event.refractory is not None for event in cell_of(bound.model).events.values())
    return {**settings, "method": settings["method"] or (None if pauses else method)}


@dataclass(frozen=True)
class Span:
    transient: float
    duration: float
    step: float
    adaptive: bool

    @classmethod
    def of(
        cls, system: Framed, cells: int, duration: Any, transient: Any, settings: Mapping[str, Any]
    ) -> "Span":
        """Without a duration, as many steps as take a second or so."""
        cell = cell_of(system.model)
        step = suggested_step(cell) if settings["dt"] is None else as_positive(settings["dt"], "dt")
        if duration is None:
            most = _MOST_USUAL_STEPS if system.sums else _USUAL_STEPS_BETWEEN_RUNS[isinstance(cell, Map)]
            steps = max(min(most, _USUAL_WORK / _work(system, cells)), 1000)
            duration = max(float(f"{steps * suggested_step(cell):.0e}"), cell.duration or 0)
        duration = as_positive(duration, "duration")
        if transient is None:
            transient = max(cell.transient or 0, step * round(duration / step / 10))
        timing = timing_of(cell, None, duration=duration, transient=transient, dt=step, sample=None)
        if duration < _FEWEST_STEPS * step:
            raise SymneuroError(
                f"A duration of {duration:g} is too short to average over. Give many cycles of the model, "
                f"and {_FEWEST_STEPS * step:g} at the very least."
            )
        adaptive = settings["tolerance"] is not None or settings["method"] in ADAPTIVE
        return cls(timing.transient, duration, step, adaptive)

    def sample(self, rows: int) -> float:
        return self.step * math.ceil(self.duration / self.step / rows)


def _work(system: Framed, cells: int) -> float:
    runs = system.count // len(system.vectors)
    return runs * system.work * max(1, cells / _CELLS_AT_THE_COST_OF_ONE)


@dataclass(frozen=True, eq=False)
class Growth:
    """`logs[time, ..., vector]` is the logarithm of the growth since the transient. `run` is the last leg."""

    time: Reals
    logs: Reals
    divergence: Reals | None
    run: Run


def growth_of(
    system: Framed, span: Span, cells: int, settings: Mapping[str, Any], *, progress: bool
) -> Growth:
    system.tangent.check(settings if isinstance(system.model, Model) else {"method": None})
    with (
        progress_bar(system.model.name, span.transient + span.duration, shown=progress) as report,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "The run was interrupted")
        kind = _InKernel if system.sums else _BetweenRuns if isinstance(system.model, Model) else _Coupled
        return kind(system, span, cells, settings, report).follow()


def _pieces(whole: float, piece: float) -> Iterator[float]:
    count = math.ceil(whole / piece - 1e-9)
    for index in range(count):
        yield piece if index < count - 1 else whole - index * piece


class _Follower:
    """Vectors are the columns of a matrix. Uncoupled cells have one each, and a network one in all."""

    def __init__(
        self,
        system: Framed,
        span: Span,
        cells: int,
        settings: Mapping[str, Any],
        report: Callable[[float], None],
    ) -> None:
        self.system, self.span, self.cells, self.report = system, span, cells, report
        # Generic vectors lie in no invariant subspace, such as that of a network's synchronous motion.
        free = np.repeat(system.free, cells if isinstance(system.model, Network) else 1)
        draws = np.random.default_rng(0).standard_normal((len(free), system.count))
        self.generic = orthonormal(draws * free[:, None])[0] * free[:, None]
        values = {
            "parameters": dict(entries(settings["parameters"], "parameters")) | self._intervals(),
            "initial": dict(entries(settings["initial"], "initial")) | self._by_name(self.generic),
        }
        self.run = simulate(system.model, 0, record=[], **{**settings, **values})

    def _intervals(self) -> dict[str, float]:
        return {}

    def _by_name(self, matrix: Reals) -> dict[str, Any]:
        parts = np.moveaxis(matrix, (-1, -2), (0, 1))
        return {
            name: part
            for names, vector in zip(self.system.vectors, parts, strict=True)
            for name, part in zip(names, vector, strict=True)
        }

    def _matrix(self, values: Mapping[str, Any]) -> Reals:
        parts = np.array([[values[name] for name in names] for names in self.system.vectors])
        return np.moveaxis(parts, (0, 1), (-1, -2))

    def _revived(self, matrix: Reals) -> Reals:
        """A direction that the transient erased may well exist on the attractor."""
        alive = np.isfinite(orthonormal(matrix)[1])[..., None, :]
        return np.where(alive, matrix, self.generic)

    def _onward(self, duration: float, **settings: Any) -> Run:
        run = simulate(self.system.model, duration, after=self.run, progress=False, **settings)
        if run.interrupted:
            raise KeyboardInterrupt
        self.report(run._sampling.end)
        return run

    def _summed_divergence(self) -> Any:
        return self.run.final.get(DIVERGENCE)

    def _growth(self, time: Reals, logs: Reals, first_divergence: Any) -> Growth:
        last = self._summed_divergence()
        time = np.append(time[:-1] - time[0], self.span.duration)
        mean = None if last is None else np.asarray((last - first_divergence) / self.span.duration)
        with np.errstate(invalid="ignore"):
            return Growth(time, np.where(logs == -np.inf, logs, logs - logs[0]), mean, self.run)


class _InKernel(_Follower):
    def _intervals(self) -> dict[str, float]:
        step = self.span.step
        if isinstance(self.system.model, Map):
            return {}
        if self.span.adaptive:
            return {SHORTEST: 1e-4 * step, LONGEST: 1e4 * step}
        return dict.fromkeys((SHORTEST, LONGEST), _STEPS_BETWEEN_EVENTS * step)

    def follow(self) -> Growth:
        """It goes in legs, because a run keeps the time of every event."""
        system, span, sample = self.system, self.span, self.span.sample(_ROWS)
        leg = span.step * math.ceil(_WORK_OF_A_LEG / _work(system, self.cells))
        for duration in _pieces(span.transient, leg):
            self.run = self._onward(duration)
        starts: Any = self._by_name(self._revived(self._matrix(self.run.final)))
        divergence = self._summed_divergence()
        record = [*system.sums, *(name for names in system.vectors for name in names)]
        times, logs = [], []
        for duration in _pieces(span.duration, sample * math.ceil(leg / sample)):
            self.run = self._onward(duration, record=record, sample=sample, initial=starts)
            summed = np.stack([self.run.arrays[name] for name in system.sums], axis=-1)
            rows = slice(0 if starts else 1, None)
            times.append(self.run.time[rows])
            logs.append((summed + orthonormal(self._matrix(self.run.arrays))[1])[rows])
            starts = None
        return self._growth(np.concatenate(times), np.concatenate(logs), divergence)


class _BetweenRuns(_Follower):
    def follow(self) -> Growth:
        span = self.span
        self.units, self.steps = self.generic, 1.0
        self._stretch(span.transient)
        self.units = orthonormal(self._revived(self.units))[0]
        divergence = self._summed_divergence()
        rows = list(_pieces(span.duration, span.sample(_ROWS_BETWEEN_RUNS)))
        logs = np.cumsum([self._stretch(duration) for duration in (0, *rows)], axis=0)
        return self._growth(np.cumsum([0.0, *rows]), logs, divergence)

    def _carried(self, duration: float) -> tuple[Run, Reals]:
        run = self._onward(duration, initial=self._by_name(self.units))
        return run, self._matrix(run.final)

    def _stretch(self, duration: float) -> Reals:
        """A piece that strains the vectors too much is taken again, shorter."""
        span, logs = self.span, np.zeros(self.system.count)
        target, fewest = (ADAPTIVE_STRAIN, 1e-4) if span.adaptive else (_FIXED_STRAIN, 1.0)
        while duration > 1e-6 * span.step:
            steps = min(self.steps if span.adaptive else math.floor(self.steps), duration / span.step)
            piece = min(steps * span.step, duration)
            run, images = self._carried(piece)
            units, growth = orthonormal(images)
            alive = growth[self.units.any(axis=0)]
            strain = float(np.ptp(np.append(alive, 0.0)))
            if steps <= fewest or strain <= 2.5 * target:
                self.run, self.units, logs, duration = run, units, logs + growth, duration - piece
            if strain > target or steps >= math.floor(self.steps):
                self.steps = max(fewest, steps * float(np.clip(target / max(strain, 1e-9), 0.2, 2)))
        return logs


class _Coupled(_BetweenRuns):
    """Each copy of the network carries one vector, and starts from the states of the first copy."""

    def _by_name(self, matrix: Reals) -> dict[str, Any]:
        (names,), copies = self.system.vectors, self.system.copies
        parts = matrix[:, :copies].reshape(len(names), self.cells, copies).transpose(0, 2, 1)
        return dict(zip(names, parts.reshape(len(names), -1), strict=True))

    def _carried(self, duration: float) -> tuple[Run, Reals]:
        (names,), copies = self.system.vectors, self.system.copies
        states = {name: np.tile(values[: self.cells], copies) for name, values in self.run.final.items()}
        runs = [
            self._onward(duration, initial=states | self._by_name(self.units[:, first:]))
            for first in range(0, self.system.count, copies)
        ]
        parts = np.array([np.concatenate([run.final[name] for run in runs]) for name in names])
        images = parts.reshape(len(names), -1, self.cells).transpose(0, 2, 1)
        return runs[0], images.reshape(self.units.shape)
