"""What an attractor does at each value of a parameter. The values run as the lanes of one sweep."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symneuro.declaration.expressions import name_of
from symneuro.declaration.model import Model
from symneuro.declaration.values import Reals, finite_array
from symneuro.dynamics.crossings import At, Cut, check_extremes, cut_of, usual_section, variable_of
from symneuro.dynamics.spans import coarse_sample, settled, single
from symneuro.errors import SymneuroError, unknown, warn
from symneuro.simulation.progress import progress_bar
from symneuro.simulation.run import Run
from symneuro.simulation.sweep_batch import run_batch
from symneuro.simulation.sweep_design import design_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from sympy import Symbol

_AT_REST = 1e-5
_MOST_POINTS = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram:
    """An array of `points` for each of a parameter's `values`. `failures` says why some values have none."""

    model: Model
    parameter: str
    label: str
    values: Reals
    points: tuple[Reals, ...]
    failures: Mapping[float, str]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """A column of dots at each value."""
        from symneuro.plot.attractors import draw_orbits

        return draw_orbits(self, ax)

    def __repr__(self) -> str:
        count = sum(map(len, self.points))
        return f"<Diagram of {self.model.name}, {self.label}: {count} points at {_extent(self)}>"


@dataclass(frozen=True, eq=False, repr=False)
class FiringRateCurve:
    """The `rates` of an event for each unit of the model's time. They are NaN at the `failures`."""

    model: Model
    parameter: str
    event: str
    values: Reals
    rates: Reals
    failures: Mapping[float, str]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """The rate against the parameter."""
        from symneuro.plot.attractors import draw_rates

        return draw_rates(self, ax)

    def __repr__(self) -> str:
        return f"<Firing rates of {self.model.name}: up to {np.nanmax(self.rates):.4g} at {_extent(self)}>"


def _extent(result: OrbitDiagram | FiringRateCurve) -> str:
    failed = f", of which {len(result.failures)} failed" if result.failures else ""
    return f"{len(result.values)} values of {result.parameter}{failed}"


def orbit_diagram(
    model: Model,
    parameter: Symbol | str,
    values: Any,
    variable: Symbol | str | None = None,
    *,
    at: At = None,
    **options: Any,
) -> OrbitDiagram:
    """A variable's values on a section, after the transient, at each value of a parameter.

    Args:
        variable: By default, the first state that the section leaves free.
        at: An inequality, an event, "maxima" or "minima", as in `poincare_section`, which also lists the
            options. Maxima and minima are the variable's own, and a cell at rest gives its resting value.

    >>> from symneuro.models import aihara
    >>> diagram = orbit_diagram(aihara, "a", [0.35, 0.74], regime="periodic", transient=1000)
    >>> [len(set(points.round(9))) for points in diagram.points]
    [2, 1001]
    """
    scan = _Scan.of(model, parameter, values, options)
    where = usual_section(model) if at is None else at
    name = variable_of(model, variable, where)
    check_extremes(model, where, name)
    if where is None:
        if (count := scan.settings["duration"] * len(scan.values)) > _MOST_POINTS:
            raise SymneuroError(
                f"The diagram would have {count:.2g} points. Lower duration, or use fewer values."
            )
        found = scan.run(model, lambda run: run.arrays[name].copy(), record=[name])
        return scan.diagram(name, found)
    cut = cut_of(model, where, [name])
    return scan.diagram(cut.label if cut.extremes else f"{name} at {cut.label}", _crossings(scan, cut))


def _crossings(scan: _Scan, cut: Cut) -> dict[float, Any]:
    """Values whose crossings came too fast for the samples are run again, with the step that they ask for."""

    def read(run: Run) -> Reals | float:
        if (crossings := cut.read(run)) is None:
            return cut.finer_sample(run)
        if cut.extremes and not len(crossings[0]):
            late = run.arrays[cut.names[0]][run._sampling.count // 2 :]
            if np.ptp(late) <= _AT_REST * max(abs(late[-1]), np.ptp(run.arrays[cut.names[0]]), 1e-4):
                return np.array(late[-1:])
        return crossings[1][:, 0]

    record = [*cut.record, *cut.names]
    found = scan.run(cut.model, read, record=record, sample=coarse_sample(cut.model, scan.settings))
    while samples := {value: one for value, one in found.items() if isinstance(one, float)}:
        found = {value: one for value, one in found.items() if value not in samples}
        found |= scan.run(cut.model, read, list(samples), record=record, sample=min(samples.values()))
    return found


def interval_diagram(
    model: Model, parameter: Symbol | str, values: Any, *, event: str | None = None, **options: Any
) -> OrbitDiagram:
    """The intervals between spikes, after the transient, at each value of a parameter.

    Args:
        event: By default "spike", or else the model's first. The options are those of `poincare_section`.

    >>> from symneuro.models import integrate_and_fire
    >>> interval_diagram(integrate_and_fire, "I", [0.5, 2], duration=30).points
    (array([], dtype=float64), array([6.93147181, 6.93147181, 6.93147181]))
    """
    scan = _Scan.of(model, parameter, values, options)
    name = _event(model, event)
    return scan.diagram(f"{name} interval", scan.run(model, lambda run: np.diff(run.events[name]), record=[]))


def firing_rate_curve(
    model: Model, parameter: Symbol | str, values: Any, *, event: str | None = None, **options: Any
) -> FiringRateCurve:
    """The firing rate, after the transient, at each value of a parameter. Multiply by 1000 if time is in ms.

    It is 1 over the mean interval, which is exact for a regular train. Where the train begins late or ends
    early, by more than its longest interval, it is the count over the duration.

    Args:
        event: By default "spike", or else the model's first. The options are those of `poincare_section`.

    >>> from symneuro.models import integrate_and_fire
    >>> firing_rate_curve(integrate_and_fire, "I", [0.5, 2]).rates
    array([0.       , 0.1442695])
    """
    scan = _Scan.of(model, parameter, values, options)
    name = _event(model, event)
    found = scan.run(
        model, lambda run: _rate(run.events[name], run._sampling.start, run._sampling.end), record=[]
    )
    rates = np.array([found.get(value, np.nan) for value in scan.values])
    return FiringRateCurve(model, scan.parameter, name, scan.values, rates, scan.checked_failures(found))


def _rate(times: Reals, start: float, end: float) -> float:
    # A cell that starts at its reset waits for one whole interval, give or take rounding.
    if len(times) > 1 and max(times[0] - start, end - times[-1]) <= 1.01 * np.diff(times).max():
        return float((len(times) - 1) / (times[-1] - times[0]))
    return len(times) / (end - start)


def _event(model: Model, name: str | None) -> str:
    names = model.events.names
    if not names:
        raise SymneuroError(
            f"{model.name} has no event that marks a spike. "
            f'Add one, as in derive(events={{"spike": Event({model.states[0]} >= 1)}}).'
        )
    if name is not None and name not in names:
        raise unknown("event", name, names)
    return name or ("spike" if "spike" in names else names[0])


@dataclass(frozen=True, eq=False)
class _Scan:
    model: Model
    parameter: str
    values: Reals
    settings: dict[str, Any]
    failures: dict[float, str]

    @classmethod
    def of(cls, model: Model, parameter: Symbol | str, values: object, options: Mapping[str, Any]) -> _Scan:
        settings, name = single(model, settled(model, options)), name_of(parameter)
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters.names)
        numbers = finite_array(values, f"The values of {name}")
        if numbers.ndim != 1:
            raise SymneuroError(f"The values of {name} must be a list, such as numpy.linspace(0, 1, 200).")
        return cls(model, name, numbers, settings, {})

    def run(
        self, model: Model, read: Callable[[Run], Any], values: Any = None, **settings: Any
    ) -> dict[float, Any]:
        """What `read` makes of each value's run. Unlike those of `sweep`, results may differ in length."""
        found: dict[float, Any] = {}
        doubts: list[tuple[float, str]] = []

        def keep(run: Run) -> int:
            value = float(run.settings["parameters"][self.parameter])
            try:
                found[value] = read(run)
            except SymneuroError as error:
                self.failures[value] = str(error)
            return 0

        chosen, settings = np.unique(self.values if values is None else values), self.settings | settings
        with progress_bar(model.name, len(chosen), shown=settings.pop("progress", True)) as report:
            design = design_of(model, {self.parameter: chosen}, settings)
            for points in design.batches():
                table = run_batch(design, keep, points)
                reasons = zip(chosen[points].tolist(), table.reasons, strict=True)
                self.failures.update({value: str(reason) for value, reason in reasons if reason})
                doubts += [(chosen[points[row]], text) for row, text in table.warnings.items()]
                report(points[-1] + 1)
        for value, text in sorted(doubts)[:1]:
            warn(f"{len(doubts):,} of the values gave warnings. At {self.parameter} = {value:g}: {text}")
        return found

    def checked_failures(self, found: Mapping[float, Any]) -> dict[float, str]:
        for value, reason in sorted(self.failures.items())[:1]:
            first = f"The first is {self.parameter} = {value:g}: {reason}"
            if not found:
                raise SymneuroError(f"Every value failed. {first}")
            warn(f"{len(self.failures):,} of {len(self.values):,} values failed; see `failures`. {first}")
        return self.failures

    def diagram(self, label: str, found: Mapping[float, Reals]) -> OrbitDiagram:
        points, failures = (
            tuple(found.get(value, np.zeros(0)) for value in self.values),
            self.checked_failures(found),
        )
        if not any(map(len, points)):
            warn(f"The diagram is empty: no value gave a point ({label}). Try others, or raise duration.")
        return OrbitDiagram(self.model, self.parameter, label, self.values, points, failures)
