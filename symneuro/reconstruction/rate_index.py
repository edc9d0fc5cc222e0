"""The default method for rates: a single-index fit, polished in the weak form, with jackknife errors."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from symneuro.declaration.values import Reals
from symneuro.reconstruction.rate_kernels import Places, Singles
from symneuro.reconstruction.rate_least_squares import SPLINES, Equations, Guess, gauged
from symneuro.reconstruction.rate_row import WORST_MISFIT, Row, rough_leaks, sampled_gain
from symneuro.signals.containers import Signals
from symneuro.signals.derivatives import smooth

BLOCKS = 24
_WORST_ERROR = 0.25
_REACH = 0.3  # A window's half-width, over the time in which a rate changes by its standard deviation.
_LEAST_REACH = 6
_SAMPLES_FOR_AN_UNKNOWN = 32
_CENTRAL = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60


@dataclass(frozen=True)
class Record:
    """What all rows share. Rates have mean 0 and variance 1, and time is counted in `unit`."""

    raw: Reals
    smoothed: Singles
    means: Reals
    scales: Reals
    unit: float
    sparse: Singles
    sparse_slopes: Reals
    regressions: Reals
    leaks: Reals
    starts: Places
    window: Reals
    window_slope: Reals

    def row(self, node: int) -> Row:
        rough = self._rough(node)
        own = (self.raw[:, node] - self.means[node]) / self.scales[node]
        stretches = sliding_window_view(own, len(self.window))[self.starts]
        weak = Equations(self.smoothed, self.starts, self.window, stretches @ self.window_slope, stretches @ self.window)
        inputs = weak.inputs(rough.direction)
        guess = weak.descended(weak.guess(rough.direction, inputs, weak.knots(inputs, rough.leak)), 5, 0.02)
        misfit = float(np.std(guess.residuals) / np.std(weak.slope))
        if not (misfit < WORST_MISFIT and guess.leak > 0):
            return Row(failure="misfit", misfit=misfit)
        shifts = _jackknife(weak, guess)
        weights = guess.direction / self.scales
        length = np.linalg.norm(weights)
        weights /= length
        moves = shifts[:, : len(weights)] / self.scales / length
        errors = np.linalg.norm(moves - np.outer(moves @ weights, weights), axis=0)
        leak_error = float(np.linalg.norm(shifts[:, -1])) / guess.leak
        grid, gain = sampled_gain(guess.inputs, guess.knots, guess.linear[:-1])
        grid, gain = grid / length + self.means @ weights, gain / guess.leak * self.scales[node] + self.means[node]
        if gain[-1] < gain[0]:
            weights, grid, gain = -weights, -grid[::-1], gain[::-1]
        return Row(
            failure=None if max(np.linalg.norm(errors), leak_error) < _WORST_ERROR else "uncertain",
            weights=weights,
            errors=errors,
            time_constant=self.unit / guess.leak,
            time_constant_error=leak_error * self.unit / guess.leak,
            gain=(grid, gain),
            misfit=misfit,
        )

    def _rough(self, node: int) -> Guess:
        level = self.sparse[:, node].astype(np.float64)
        strong = Equations(self.sparse, np.arange(len(level)), np.ones(1), self.sparse_slopes[node], level)
        direction = self.regressions[node].copy()
        leak = self.leaks[node]
        direction[node] += leak
        direction /= np.linalg.norm(direction)
        inputs = strong.inputs(direction)
        return strong.descended(strong.guess(direction, inputs, strong.knots(inputs, leak)), 25, 0.02)


def _jackknife(weak: Equations, guess: Guess) -> Reals:
    jacobian = weak.jacobian(guess)
    edges = np.linspace(0, len(jacobian), BLOCKS + 1).astype(int)
    blocks = [slice(*ends) for ends in itertools.pairwise(edges)]
    grams = np.array([jacobian[block].T @ jacobian[block] for block in blocks])
    scores = np.array([guess.residuals[block] @ jacobian[block] for block in blocks])
    normal = gauged(grams.sum(axis=0), guess.direction)
    shifts = np.linalg.solve(normal - grams, (scores.sum(axis=0) - scores)[:, :, None])[:, :, 0]
    return np.asarray((shifts - shifts.mean(axis=0)) * np.sqrt(1 - 1 / BLOCKS))


def prepared(signals: Signals, window: int | None) -> Record:
    rates = smooth(signals, window=window).values
    means, scales = rates.mean(axis=0), rates.std(axis=0)
    rates = (rates - means) / scales
    edges = np.cumsum([0, *map(len, signals.sweeps)])
    unknowns = rates.shape[1] + SPLINES + 1
    sparse = _starts(edges, len(_CENTRAL), max(len(rates) // (_SAMPLES_FOR_AN_UNKNOWN * unknowns), 1))
    slopes = sum(weight * rates[sparse + offset] for offset, weight in enumerate(_CENTRAL))
    pace = 1 / float(np.median(np.std(slopes, axis=0)))
    slopes *= pace
    levels = rates[sparse + len(_CENTRAL) // 2]
    centred = levels - levels.mean(axis=0)
    regressions = np.linalg.lstsq(centred.T @ centred, centred.T @ slopes)[0].T
    reach = max(round(_REACH * pace), _LEAST_REACH)
    places = np.arange(1 - reach, reach) / reach
    bump, tilt = (1 - places**2) ** 4, places * (1 - places**2) ** 3
    return Record(
        signals.values, rates.astype(np.float32), means, scales, pace * signals.dt,
        levels.astype(np.float32), np.ascontiguousarray(slopes.T), regressions, rough_leaks(levels, slopes),
        _starts(edges, len(bump), reach // 2), bump / bump.sum(), tilt / (tilt @ places) * pace / reach,
    )


def _starts(edges: Places, width: int, stride: int) -> Places:
    """The first samples of windows that each lie within one sweep."""
    return np.concatenate([np.arange(first, stop - width + 1, stride) for first, stop in itertools.pairwise(edges)])
