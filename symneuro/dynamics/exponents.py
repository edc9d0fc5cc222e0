"""Lyapunov exponents."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from symneuro.compiler.graph import ZERO, total
from symneuro.declaration.model import Map, Model
from symneuro.declaration.network import Network, cell_of
from symneuro.declaration.values import Reals
from symneuro.dynamics import coupled
from symneuro.dynamics.frames import DIVERGENCE, Framed, framed
from symneuro.dynamics.growth import Growth, Span, bound_by, growth_of, stepping
from symneuro.dynamics.rates import mean_rates
from symneuro.dynamics.tangent import Tangent
from symneuro.dynamics.unrolling import unrolled
from symneuro.errors import SymneuroError, warn
from symneuro.simulation.binding import Bound
from symneuro.simulation.timing import suggested_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FOR_ALL, _LEADING, _MOST_EXPONENTS = 32, 4, 300
_MOST_TO_UNROLL, _MOST_WITH_RESETS = 6, 400
_MOST_IN_KERNEL = 600  # The dimension times the square of the count, which compiling takes time for.
_ERRORS_FROM_ZERO = 3
_LISTED = 8


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovSpectrum:
    """Lyapunov exponents, in natural logarithms per unit of time. Many cells give a row each.

    Attributes:
        model_name: The name of the model.
        exponents: Largest first. A direction that a reset or a bound erases has -inf.
        errors: Their standard errors. These cover the finite length of the run, and not the step.
        converged: Whether each has settled.
        dimension: That of the state. The spectrum is whole if it has as many exponents.
        divergence: The mean divergence, which the whole spectrum of a smooth flow sums to, or None.
        time: Times since the end of the transient.
        history: The estimates at those times.

    >>> from symneuro.models import lorenz
    >>> spectrum = lyapunov(lorenz, 5000)
    >>> round(spectrum.kaplan_yorke, 2), round(spectrum.divergence, 3)
    (2.06, -13.667)
    """

    model_name: str
    exponents: Reals
    errors: Reals
    converged: Any
    dimension: int
    divergence: Any
    time: Reals
    history: Reals

    @property
    def kaplan_yorke(self) -> Any:
        """j + (the sum of the first j exponents) / |the next one|, for the last j with a sum of 0 or more.

        An exponent within three errors of zero counts as zero. It is NaN if too few were computed to tell.
        """
        zero = np.abs(self.exponents) <= _ERRORS_FROM_ZERO * self.errors + 1e-4 / self.time[-1]
        found = np.apply_along_axis(_kaplan_yorke, -1, np.where(zero, 0.0, self.exponents), self.dimension)
        return found if found.ndim else float(found)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """How the estimates settle as the run grows."""
        from symneuro.plot.exponents import convergence

        return convergence(self, ax)

    def __repr__(self) -> str:
        if self.exponents.ndim > 1:
            largest = self.exponents[:, 0]
            found = f"{len(largest)} cells, whose largest go from {largest.min():.4g} to {largest.max():.4g}"
            return f"<Lyapunov exponents of {self.model_name}: {found}>"
        parts = list(map(with_error, self.exponents, self.errors))
        listed = ", ".join(parts[:_LISTED] + ["..."] * (len(parts) > _LISTED))
        size = "" if np.isnan(self.kaplan_yorke) else f"; Kaplan-Yorke dimension {self.kaplan_yorke:.4g}"
        doubt = "" if self.converged.all() else "; not converged"
        return f"<Lyapunov exponents of {self.model_name}: {listed}{size}{doubt}>"


def with_error(value: float, error: float) -> str:
    """To the second digit of the error, which is shown no smaller than a step is likely to allow."""
    if not np.isfinite(value):
        return str(value)
    error = max(error, 1e-5 * abs(value), 1e-7)
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def _kaplan_yorke(exponents: Reals, dimension: int) -> float:
    sums = np.cumsum([0.0, *exponents])
    whole = int(np.flatnonzero(sums >= 0)[-1])
    if whole == len(exponents):
        return float(whole) if whole == dimension else np.nan
    return float(whole + sums[whole] / -exponents[whole])


def lyapunov(
    model: Model | Network,
    duration: float | None = None,
    *,
    count: int | None = None,
    transient: float | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
    method: str | None = None,
    regime: str | None = None,
    parameters: Mapping[Any, Any] | None = None,
    initial: Mapping[Any, Any] | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> LyapunovSpectrum:
    """The Lyapunov spectrum of a flow, a map or a network. One that has not converged gets a warning.

    Args:
        model: A `Flow`, a `Map` or a `Network` without pulses.
        duration: The time to average over. By default up to 10 million steps, and fewer for a large model.
        count: How many of the largest exponents. By default all of up to 32, or else 4.
        transient: The time to run before that. By default the model's, or a tenth of the duration if longer.

    The others are those of `simulate`. Arrays of parameters or starts give a spectrum for each cell.

    >>> from symneuro.models import aihara
    >>> lyapunov(aihara, 1_000_000, parameters={"k": 0.5, "eps": 0.04}).exponents.round(3)
    array([-0.133])
    """
    if not isinstance(model, Model | Network):
        hint = f" Get it with symneuro.load_model({model!r})." if isinstance(model, str) else ""
        raise SymneuroError(f"lyapunov needs a Flow, a Map or a Network, not {model!r:.80}.{hint}")
    settings: dict[str, Any] = {"dt": dt, "tolerance": tolerance, "method": method, "seed": seed}
    settings |= {"regime": regime, "parameters": parameters, "initial": initial}
    bound = bound_by(model, settings)
    settings = stepping(bound, settings)
    dimension = len(cell_of(model).states) * (bound.size if isinstance(model, Network) else 1)
    count = _checked_count(count, dimension)
    if isinstance(model, Network):
        system, values = _of_network(model, bound, count, settings)
        settings |= values
    else:
        system = _of_cell(model, count, lanes=bound.nodes is not None)
    cells = bound.size if isinstance(system.model, type(model)) else 1
    span = Span.of(system, cells, duration, transient, settings)
    growth = growth_of(system, span, cells, settings, progress=progress)
    spectrum = _spectrum(cell_of(model), growth, dimension)
    _warn_of_doubts(spectrum, span)
    if isinstance(model, Network):
        _warn_of_synchrony(model, bound, growth, spectrum)
    return spectrum


def _checked_count(count: object, dimension: int) -> int:
    if count is None:
        return dimension if dimension <= _MOST_FOR_ALL else _LEADING
    most = min(dimension, _MOST_EXPONENTS)
    if not isinstance(count, Integral) or not 1 <= int(count) <= most:
        limit = "the number of states" if most == dimension else "the most that are supported"
        raise SymneuroError(f"count must be a whole number from 1 to {most}, {limit}, not {count!r}.")
    return int(count)


@functools.lru_cache(maxsize=32)
def _of_cell(model: Model, count: int, *, lanes: bool) -> Framed:
    tangent, dimension = Tangent(model, count), len(model.states)
    if count == dimension and not (tangent.discrete or tangent.has_jumps or model.bounds):
        trace = total(tangent.jacobian.get((k, k), ZERO) for k in range(dimension))
        tangent.slopes[tangent.state(DIVERGENCE)] = trace
    return framed(tangent, in_kernel=lanes or dimension * count**2 <= _MOST_IN_KERNEL)


def _of_network(
    network: Network, bound: Bound, count: int, settings: Mapping[str, Any]
) -> tuple[Framed, dict[str, Any]]:
    if network._pulses:
        raise SymneuroError(
            f"Perturbations cannot be followed along the pulses of {network._pulses[0].name!r}. "
            "Model the synapse with a gate and a continuous coupling, such as Chemical."
        )
    values, dimension = coupled.values_of(bound, settings), bound.size * len(network.model.states)
    small = dimension <= _MOST_TO_UNROLL and coupled.has_even_inputs(bound)
    if not small and coupled.is_smooth(network):
        return coupled.tangent_network(bound, count, values)
    reason = f"The resets or jumps of {network.name} act on its neighbours' perturbations"
    if not coupled.has_even_inputs(bound):
        raise SymneuroError(
            f"{reason}, so it can have no white noise, and only stimuli that all nodes share."
        )
    if dimension * max(count, _LEADING) > _MOST_WITH_RESETS:
        raise SymneuroError(
            f"{reason}, which limits the network to {_MOST_WITH_RESETS // _LEADING} states, and states times "
            f"exponents to {_MOST_WITH_RESETS}. It has {dimension} states. Use fewer nodes or exponents."
        )
    cell, changes = unrolled(bound, values)
    return _of_cell(cell, count, lanes=False), changes


def _spectrum(cell: Model, growth: Growth, dimension: int) -> LyapunovSpectrum:
    time, half = growth.time, len(growth.time) // 2
    order = np.argsort(-growth.logs[-1], axis=-1, kind="stable")
    logs = np.take_along_axis(growth.logs, order[None], axis=-1)
    exponents, errors = mean_rates(time, logs)
    late, late_errors = mean_rates(time[half:], logs[half:])
    # An exponent near zero has no relative error. It is held to the largest, or to the model's time scale.
    natural = 1.0 if isinstance(cell, Map) else 0.01 / suggested_step(cell)
    allowed = np.maximum(0.1 * np.abs(exponents), np.maximum(0.05 * exponents[..., :1], 2e-3 * natural))
    with np.errstate(invalid="ignore"):
        drifts = np.abs(late - exponents) > np.maximum(allowed, 3 * late_errors)
    divergence = growth.divergence
    return LyapunovSpectrum(
        cell.name,
        exponents,
        errors,
        (errors <= allowed) & ~drifts,
        dimension,
        divergence if divergence is None or divergence.ndim else float(divergence),
        time[1:],
        (logs[1:].T / time[1:]).T,
    )


def _warn_of_doubts(spectrum: LyapunovSpectrum, span: Span) -> None:
    def place(index: Any) -> str:
        return spectrum.model_name if len(index) == 1 else f"cell {index[0]} of {spectrum.model_name}"

    if len(unsettled := np.argwhere(~spectrum.converged)):
        first = tuple(unsettled[0])
        others = f", nor have {len(unsettled) - 1} more" if len(unsettled) > 1 else ""
        estimate = with_error(spectrum.exponents[first], spectrum.errors[first])
        warn(
            f"Exponent {first[-1] + 1} of {place(first)}, {estimate}, has not converged in a duration of "
            f"{span.duration:g}{others}. Raise the duration, or the transient if the estimate drifts."
        )
    if spectrum.divergence is None:
        return
    sums, divergence = (
        spectrum.exponents.sum(axis=-1, keepdims=True),
        np.asarray(spectrum.divergence)[..., None],
    )
    size = np.abs(divergence) + np.abs(spectrum.exponents[..., :1])
    if len(wrong := np.argwhere(np.abs(sums - divergence) > 0.01 * size + 0.1 / span.duration)):
        first = tuple(wrong[0])
        warn(
            f"The exponents of {place(first)} sum to {sums[first]:.4g}, but its mean divergence is "
            f"{divergence[first]:.4g}, so the steps do not resolve the most negative one. "
            f"Lower {'the tolerance' if span.adaptive else 'dt'}, or leave that one out with a smaller count."
        )


def _warn_of_synchrony(network: Network, bound: Bound, growth: Growth, spectrum: LyapunovSpectrum) -> None:
    run, cell = growth.run, network.model
    if bound.size < 2 or cell.noise:
        return
    if isinstance(run.model, Network):
        ends = np.array([run.final[name][: bound.size] for name in cell.equations.names]).T
    else:
        ends = np.reshape(list(run.final.values())[: spectrum.dimension], (bound.size, -1))
    alike = not any(np.ptp(start) for start in bound.start) and not np.ptp(ends, axis=0).any()
    resets = [f"{name}[{node}]" for name in cell.events.names for node in range(bound.size)]
    times = np.sort(np.concatenate([[], *(run.events[name] for name in resets if name in run.events)]))
    together = (np.diff(times) < 1e-7 * suggested_step(cell)).any()
    if together and not isinstance(cell, Map) and not coupled.is_smooth(network):
        warn(
            "Some nodes reset at the same instant, where the growth of a perturbation depends on which "
            "is first. These exponents take the nodes in their order, and another order may give others."
        )
    elif alike and spectrum.exponents[0] > _ERRORS_FROM_ZERO * spectrum.errors[0]:
        warn(
            "All nodes start alike and so stay alike. These are the exponents of that synchronous orbit, "
            "which may be unstable. For those of the attractor, start the nodes apart."
        )
