"""The default method for rates: a single-index fit, polished in the weak form, with standard errors."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from symneuro.declaration.values import Reals
from symneuro.reconstruction.rate_least_squares import Equations, Guess, gauged
from symneuro.reconstruction.rate_record import Record
from symneuro.reconstruction.rate_row import BLOCKS, WORST_MISFIT, Failure, Row, sampled_gain

_LEAK_FACTORS = (1.0, 3.0)
_ROUGH_STEPS, _ROUGH_MOVE = 25, 0.02
_POLISH_STEPS, _POLISH_MOVE = (1, 10, 10, 10), 0.002
_WORST_ERROR = 0.2
_MOST_WIGGLE = 1.25
_LEAST_BEND = 0.1
_HARMLESS_MISFIT = 0.02  # Splines and coarse sampling leave less than this of a true model.


@dataclass(frozen=True)
class _Polished:
    """A fit in the weak form, linearised at `guess`.

    Attributes:
        step: The Gauss-Newton step that is left, in c, then the spline's coefficients, then g.
        normal: J'J, with the scale of c fixed.
        grams: The part of J'J from each block of the record.
        scores: The part of J'r from each, after the step.
        excess: The part of the misfit that white noise in the measurements does not account for.
        wiggles: Whether the gain is far from monotone, as it is in a false minimum.
    """

    guess: Guess
    step: Reals
    normal: Reals
    grams: Reals
    scores: Reals
    misfit: float
    excess: float
    wiggles: bool

    @property
    def doubtful(self) -> bool:
        return self.wiggles or self.excess > max(_HARMLESS_MISFIT, 0.7 * self.misfit)


def fit_row(record: Record, node: int) -> Row:
    """The best of a few starts. The first nearly always leaves nothing but noise, and ends the search."""
    strong, weak = record.strong_form(node), record.weak_form(node)
    stiff = replace(weak, splines=strong.splines)
    fits: list[_Polished] = []
    # A node that is seldom active needs all the samples from the start, and so the weak form.
    for equations, factor in [(strong, 1.0), *((stiff, factor) for factor in _LEAK_FACTORS)]:
        leak, direction = factor * record.leaks[node], record.regressions[node].copy()
        direction[node] += leak
        rough = equations.descended(equations.started(direction, leak), _ROUGH_STEPS, _ROUGH_MOVE)
        if any(abs(rough.direction @ fit.guess.direction) > 0.999 for fit in fits):
            break
        fits.append(_polished(record, node, weak, rough))
        if not fits[-1].doubtful:
            break
    return _row(record, node, min(fits, key=lambda fit: fit.misfit))


def _polished(record: Record, node: int, weak: Equations, rough: Guess) -> _Polished:
    guess = weak.started(rough.direction, rough.leak)
    edges = np.linspace(0, len(weak.starts), BLOCKS + 1).astype(int)
    blocks = [slice(*ends) for ends in itertools.pairwise(edges)]
    for steps in _POLISH_STEPS:
        guess = weak.descended(guess, steps, _POLISH_MOVE)
        jacobian = weak.jacobian(guess).astype(np.float64)
        grams = np.array([jacobian[block].T @ jacobian[block] for block in blocks])
        normal, gradient = gauged(grams.sum(axis=0), guess.direction), guess.residuals @ jacobian
        step = np.linalg.solve(normal, gradient)
        # A step this small is linear, so it is taken without another look at the record.
        settled = step @ gradient < 0.05 * guess.cost or step @ gradient < 1e-7 * (weak.slope @ weak.slope)
        if settled:
            break
    residuals = guess.residuals - jacobian @ step
    scores = np.array([residuals[block] @ jacobian[block] for block in blocks])
    left, whole = np.var(residuals if settled else guess.residuals), np.var(weak.slope)
    slopes = guess.gain_slopes
    excess = max(left - _variance_from_noise(record, node, guess, slopes), 0)
    wiggles = bool(np.mean(np.abs(slopes)) > _MOST_WIGGLE * abs(np.mean(slopes)))
    return _Polished(
        guess, step, normal, grams, scores, np.sqrt(left / whole), np.sqrt(excess / whole), wiggles
    )


def _variance_from_noise(record: Record, node: int, guess: Guess, slopes: Reals) -> float:
    own = record.window_slope + guess.leak * record.window
    through_gain = np.mean(slopes**2) * (guess.direction**2 @ record.noises)
    return float(record.noises[node] * (own @ own) + through_gain * (record.window @ record.window))


def _row(record: Record, node: int, fit: _Polished) -> Row:
    """The fit in the units of the data."""
    guess, nodes = fit.guess, len(record.scales)
    linear = guess.linear + fit.step[nodes:]
    leak = float(linear[-1])
    if not (fit.misfit < WORST_MISFIT and leak > 0):
        return Row(failure="misfit", misfit=fit.misfit)
    scales = record.scales / record.scales.max()
    weights = (guess.direction + fit.step[:nodes]) / scales
    length = np.linalg.norm(weights)
    weights /= length
    # From the unknowns to the weights, which keep their length, and to the logarithm of the leak.
    onward = np.zeros((nodes + 1, len(fit.step)))
    onward[:nodes, :nodes] = (np.eye(nodes) - np.outer(weights, weights)) / (scales * length)
    onward[-1, -1] = 1 / leak
    errors = _errors(fit, onward)
    grid, gain = sampled_gain(guess.inputs, guess.knots, linear[:-1])
    grid = grid * record.scales.max() / length + record.means @ weights
    gain = gain / leak * record.scales[node] + record.means[node]
    if gain[-1] < gain[0]:
        weights, grid, gain = -weights, -grid[::-1], gain[::-1]
    failure: Failure | None = None
    slopes = guess.gain_slopes
    if np.std(slopes) < _LEAST_BEND * abs(np.mean(slopes)):
        failure = "linear"
    elif not max(np.linalg.norm(errors[:-1]), errors[-1]) < _WORST_ERROR:
        failure = "misfit" if fit.doubtful else "uncertain"
    return Row(
        failure=failure,
        weights=weights,
        errors=errors[:-1],
        time_constant=record.unit / leak,
        time_constant_error=float(errors[-1]) * record.unit / leak,
        gain=(grid, gain),
        misfit=fit.misfit,
        doubtful=fit.doubtful,
    )


def _errors(fit: _Polished, onward: Reals) -> Reals:
    """Standard errors from whole blocks of the record, since neighbouring residuals are correlated.

    The sandwich estimate is too small, because the fit has absorbed a part of each block's residuals. The
    jackknife, which refits without the block, is as much too large. This is their geometric mean.
    """
    sandwich = onward @ np.linalg.solve(fit.normal, fit.scores.T)
    jackknife = onward @ np.linalg.solve(fit.normal - fit.grams, fit.scores[:, :, None])[:, :, 0].T
    return np.asarray(np.sqrt(np.linalg.norm(sandwich, axis=1) * np.linalg.norm(jackknife, axis=1)))
