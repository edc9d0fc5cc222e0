"""Which rows and columns of a fitted voltage network the record supports."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symneuro.reconstruction.voltages.errors import Estimate
from symneuro.reconstruction.voltages.gains import SPLINES

Mask = NDArray[np.bool_]

_WINDOWS_FOR_AN_UNKNOWN = 5
_FEWEST_WINDOWS = 320  # With fewer, the jackknife's stretches overlap so much that its errors are too small.
_WORST_MISFIT = 0.35
_NOISE_MARGIN = 2.0
_WORST_EXCESS, _DOUBTFUL_EXCESS = 0.1, 0.02
_WORST_BLUR = 0.2
_WORST_ERROR = 0.2  # Of a column or a time constant, as a share of it.
_MANY_LOST, _STRICT_ERROR = 0.1, 0.02
_CHANCE_MARGIN = 2.5


@dataclass(frozen=True)
class Verdict:
    """The rows and the columns to keep, and why the others are not kept."""

    rows: Mask
    columns: Mask
    cautions: list[str]


def enough_windows(nodes: int) -> int:
    return max(_FEWEST_WINDOWS, _WINDOWS_FOR_AN_UNKNOWN * (nodes + SPLINES[-1]))


def _exceeds_noise(estimate: Estimate, excess: float) -> Mask:
    return np.asarray(~(estimate.misfits < np.hypot(excess, _NOISE_MARGIN * estimate.noise_misfits)))


def _described(estimate: Estimate) -> Mask:
    return np.asarray((estimate.misfits < _WORST_MISFIT) & ~_exceeds_noise(estimate, _WORST_EXCESS))


def silent_senders(estimate: Estimate) -> Mask:
    """The nodes whose effect on the others is no larger than a gain fitted to noise would have.

    That is the largest singular value of a matrix of standard normal numbers, receivers by splines.
    """
    described = _described(estimate)
    others = described[:, None] & ~np.eye(len(described), dtype=bool)
    chance = (np.sqrt(others.sum(axis=0)) + math.sqrt(SPLINES[-1])) ** 2
    seen = (estimate.scores**2).sum(axis=0, where=others) > _CHANCE_MARGIN * chance
    return np.asarray(~seen & (estimate.blurs < _WORST_BLUR) & described.any())


def judged(estimate: Estimate, silent: Mask, named: Callable[[Mask], str]) -> Verdict:
    described = _described(estimate)
    nothing = np.zeros_like(described)
    if not described.any():
        caution = (
            "The voltage model describes none of the channels, so every weight is NaN. Check that they are "
            "voltages, not rates or spikes, that every node is recorded, and that the record is long, finely "
            "sampled and not too noisy."
        )
        return Verdict(nothing, nothing, [caution])
    timed = estimate.time_constant_errors < _WORST_ERROR * estimate.time_constants
    rows = described & timed
    spread, length = (np.linalg.norm(one[rows], axis=0) for one in (estimate.errors, estimate.weights))
    blurred = ~silent & ~((estimate.blurs < _WORST_BLUR) & (spread <= _WORST_ERROR * length))
    # In a collapse many nodes saturate, and the errors of the weak columns that are left come out too small.
    collapsing = (silent | blurred).sum() > max(_MANY_LOST * len(silent), 2)
    if collapsing:
        blurred |= ~silent & ~(spread <= _STRICT_ERROR * length)
    if 2 * blurred.sum() >= (~silent).sum():
        caution = (
            "The nodes' outputs cannot be told apart, so every weight is NaN. The network has collapsed to "
            "regular or synchronized activity, or the record is too short or too noisy. Give a longer record "
            "of irregular activity."
        )
        return Verdict(nothing, nothing, [caution])
    causes = {
        "The voltage model does not describe {}, so their rows are NaN. Look for inputs that were not "
        "recorded, or give a cleaner record.": ~described,
        "The record gives no positive time constant for {}, so their rows are NaN. A gain that is nearly "
        "linear cannot be told from the leak: give a record with larger swings.": described & ~timed,
        "No other node is seen to respond to {}, so their columns are NaN, and their rows assume no link to "
        "themselves. They drive no node, or their gains are flat over the recorded voltages.": silent,
        "The outputs of {} cannot be told from those of other nodes, so their columns are NaN. Give a longer "
        "or a cleaner record, in which they move independently.": blurred,
        "The fit leaves much more of {} unexplained than their noise accounts for, so their rows may be "
        "further off than their errors say. Look for unrecorded inputs, or sample faster.": rows
        & _exceeds_noise(estimate, _DOUBTFUL_EXCESS),
    }
    cautions = [message.format(named(nodes)) for message, nodes in causes.items() if nodes.any()]
    if collapsing:
        cautions.append(
            "So many columns are NaN that the network may have partly collapsed. The others may then be "
            "further off than their errors say. Give a record in which every node swings widely."
        )
    return Verdict(rows, ~silent & ~blurred & rows.any(), cautions)
