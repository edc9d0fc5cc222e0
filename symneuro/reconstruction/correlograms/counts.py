"""Count the spikes of all senders in the jitter intervals of one receiver.

Each interval ends just before a spike of the receiver, and stays clear of the time after its previous one.
So the intervals never overlap, and hold nothing that the receiver has just caused.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symneuro.declaration.values import Reals
from symneuro.reconstruction.correlograms.lags import LagBins
from symneuro.signals.compiled import kernel

Whole = NDArray[np.intp]

_STRIDE = 16


@dataclass(frozen=True)
class PooledSpikes:
    """The spikes of all units in order of time, so that one pass serves every sender.

    Attributes:
        following: The place of the same unit's next spike, or the number of spikes after its last.
        totals: The number of spikes of each unit.
        followers: For a spike of each unit, the mean number of its later ones at each distance in bins.
    """

    times: Reals
    units: Whole
    following: Whole
    totals: Whole
    followers: Reals


def pooled_spikes(trains: Sequence[Reals], bins: LagBins) -> PooledSpikes:
    totals = np.array([len(train) for train in trains])
    times = np.concatenate(trains)
    order = np.argsort(times, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    following = np.roll(places, -1)
    following[totals.cumsum()[totals > 0] - 1] = len(order)
    units = np.repeat(np.arange(len(trains)), totals)
    followers = np.array([_followers(train, bins) for train in trains])
    return PooledSpikes(times[order], units[order], following[order], totals, followers)


def _followers(train: Reals, bins: LagBins) -> Reals:
    places, found = np.floor((train + bins.zero) / bins.width), np.zeros(bins.count)
    earlier = np.arange(len(train))
    for later in range(1, len(train)):
        earlier = earlier[earlier + later < len(train)]
        apart = places[earlier + later] - places[earlier]
        earlier = earlier[apart < bins.count]
        if not len(earlier):
            break
        found += np.bincount(apart[apart < bins.count].astype(np.intp), minlength=bins.count)
    return found / max(len(train), 1)


@dataclass(frozen=True)
class Tally:
    """What came before one receiver's spikes. A length is that of a jitter interval, in bins.

    Attributes:
        counts: Spikes by sender, length and bin.
        pairs: Pairs of spikes in one interval, by sender, length and the number of bins between them.
        mirror: Spikes at or after the receiver's, by sender, length and bin from the lag 0 downwards.
        eligible: For each sender, its spikes that are clear of the receiver's.
        coincident: For each sender, its spikes within half a bin of one of the receiver's.
    """

    counts: Reals
    pairs: Reals
    mirror: Reals
    eligible: Whole
    coincident: Whole


def tally_before(receiver: Reals, pool: PooledSpikes, bins: LagBins) -> Tally:
    """Times count from the start of the record."""
    senders, lengths = len(pool.totals), bins.count + 1
    counts, pairs = np.zeros((2, senders, lengths, bins.count))
    mirror = np.zeros((senders, lengths, bins.skipped + bins.count))
    eligible, coincident = pool.totals.copy(), np.zeros(senders, np.intp)
    spikes = pool.times, pool.units, pool.following
    sizes = bins.first, bins.width, bins.guard(receiver), bins.zero
    _count(receiver, spikes, sizes, (counts, pairs, mirror), eligible, coincident)
    return Tally(counts, pairs, mirror, eligible, coincident)


@kernel
def _count(
    receiver: Reals,
    spikes: tuple[Reals, Whole, Whole],
    sizes: tuple[float, float, float, float],
    tables: tuple[Reals, Reals, Reals],
    eligible: Whole,
    coincident: Whole,
) -> None:
    (times, units, following), (first, width, guard, zero) = spikes, sizes
    counts, pairs, mirror = tables
    spike, clear_from, total = 0, 0.0, len(times)
    for fired in receiver:
        end = fired - first
        clear_bins = max(np.floor((end - clear_from) / width), 0.0)
        length = int(min(clear_bins, counts.shape[2]))
        clear_from, begin = end - clear_bins * width, end - length * width
        while spike < total and times[spike] < clear_from:
            eligible[units[spike]] -= 1
            spike += 1
        while spike + _STRIDE < total and times[spike + _STRIDE] < begin:
            spike += _STRIDE
        while spike < total and times[spike] < begin:
            spike += 1

        while spike < total and times[spike] < end:
            place = min(int((end - times[spike]) / width), length - 1)
            counts[units[spike], length, place] += 1
            other = following[spike]
            while other < total and times[other] < end:
                pairs[units[spike], length, place - min(int((end - times[other]) / width), place)] += 1
                other = following[other]
            spike += 1

        other = spike
        while other > 0 and times[other - 1] > fired - width / 2:
            other -= 1
        while other < total:
            after = (times[other] - fired + zero) / width
            if after >= mirror.shape[2]:
                break
            if after >= 0:
                mirror[units[other], length, int(after)] += 1
            if abs(times[other] - fired) < width / 2:
                coincident[units[other]] += 1
            other += 1
        clear_from = fired + guard
