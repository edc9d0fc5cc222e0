"""Count the spikes of all senders in the jitter intervals of one receiver.

Each interval ends just before a spike of the receiver, and stays clear of the time after its previous one.
So the intervals never overlap, and hold nothing that the receiver has just caused.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symneuro.declaration.values import Reals
from symneuro.reconstruction.correlogram_lags import LagBins

Whole = NDArray[np.intp]


@dataclass(frozen=True)
class PooledSpikes:
    """The spikes of all units in order of time, so that one pass serves every sender.

    Attributes:
        following: The place of the same unit's next spike, or the number of spikes after its last.
        totals: The number of spikes of each unit.
    """

    times: Reals
    units: Whole
    following: Whole
    totals: Whole

    def between(self, starts: Reals, stops: Reals) -> tuple[Whole, Whole]:
        """For each spike in each of these stretches of time: which stretch, and its place in the pool."""
        begins = self.times.searchsorted(starts)
        sizes = np.maximum(self.times.searchsorted(stops) - begins, 0)
        stretches = np.repeat(np.arange(len(starts)), sizes)
        return stretches, np.arange(len(stretches)) + (begins + sizes - sizes.cumsum())[stretches]


def pooled_spikes(trains: Sequence[Reals]) -> PooledSpikes:
    totals = np.array([len(train) for train in trains])
    times = np.concatenate(trains)
    order = np.argsort(times, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    following = np.roll(places, -1)
    following[totals.cumsum()[totals > 0] - 1] = len(order)
    units = np.repeat(np.arange(len(trains)), totals)
    return PooledSpikes(times[order], units[order], following[order], totals)


@dataclass(frozen=True)
class Tally:
    """What came before one receiver's spikes. A length is that of a jitter interval, in bins.

    Attributes:
        counts: Spikes by sender, length and bin.
        pairs: Pairs of spikes in one interval, by sender, length and the number of bins between them.
        near_zero: Spikes at lags around 0, by stretch (narrow, wide), sender and length.
        eligible: For each sender, its spikes that are clear of the receiver's.
        coincident: For each sender, its spikes within half a bin of one of the receiver's.
    """

    counts: Reals
    pairs: Reals
    near_zero: Reals
    eligible: Whole
    coincident: Whole


def tally_before(receiver: Reals, pool: PooledSpikes, bins: LagBins) -> Tally:
    """Times count from the start of the record."""
    senders, lengths = len(pool.totals), bins.count + 1
    ends = receiver - bins.first
    clear_from = np.concatenate([[0.0], receiver[:-1] + bins.guard])
    clear_bins = np.maximum(np.floor((ends - clear_from) / bins.width), 0)
    length = np.minimum(clear_bins, bins.count).astype(np.intp)

    def bin_of(interval: Whole, spike: Whole) -> Whole:
        before_end = (ends[interval] - pool.times[spike]) / bins.width
        return np.minimum(before_end.astype(np.intp), length[interval] - 1)

    def table(cells: Whole) -> Reals:
        flat = np.bincount(cells, minlength=senders * lengths * bins.count)
        return flat.reshape(senders, lengths, bins.count).astype(float)

    interval, spike = pool.between(ends - length * bins.width, ends)
    row, place = (pool.units[spike] * lengths + length[interval]) * bins.count, bin_of(interval, spike)
    counts = table(row + place)

    pairs, limits = np.zeros_like(counts), pool.times.searchsorted(ends)
    while len(spike):
        spike = pool.following[spike]
        inside = np.flatnonzero(spike < limits[interval])
        interval, spike, row, place = interval[inside], spike[inside], row[inside], place[inside]
        np.add.at(pairs.reshape(-1), row + place - bin_of(interval, spike), 1.0)

    narrow, wide = bins.near_zero
    interval, spike = pool.between(ends - bins.width, receiver - wide)
    unit, lag = pool.units[spike], receiver[interval] - pool.times[spike]
    row = unit * lengths + length[interval]
    near_zero = [
        np.bincount(row[(lag >= least) & (lag < bins.first)], minlength=senders * lengths)
        for least in (narrow, wide)
    ]
    coincident = np.bincount(unit[np.abs(lag) < bins.width / 2], minlength=senders)

    _, unclear = pool.between(ends[:-1], (ends - clear_bins * bins.width)[1:])
    eligible = pool.totals - np.bincount(pool.units[unclear], minlength=senders)
    return Tally(counts, pairs, np.array(near_zero, float).reshape(2, senders, -1), eligible, coincident)
