"""Groups of channels that keep step with each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from symneuro.declaration.values import Reals
from symneuro.errors import SymneuroError, warn
from symneuro.signals.arguments import Source, finite_number, quoted, standardized
from symneuro.signals.labels import in_ranges
from symneuro.synchronization.rhythms import fundamental_bin, short_time_spectra
from symneuro.synchronization.singular_spectrum import SingularSpectrum, channels_of, mssa
from symneuro.tables import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Spectra = NDArray[np.complex128]  # over (frequency, channel, segment)

_FEWEST_SAMPLES = 32
_MOST_CHANNELS = 5000
_ENOUGH_CYCLES = 50
_SLOWEST_RHYTHM = 12  # cycles in the whole record, which is two in the longest segment
_ENOUGH_WINDOWS = 20
_SUSPECT_DRIFT = 0.1  # cycles in the whole record
_CLEAR_PEAK = 3


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """What `find_clusters` finds.

    Attributes:
        clusters: The names in each cluster, in the order of the channels. A lone channel is a cluster of one.
        frequencies: Each cluster's fundamental, in cycles a unit of time. NaN where it has no rhythm.
        resolved: For each cluster, False if the record is too short to tell it from like frequencies.
        similarity: Over (channel, channel), from 0 to 1.
        threshold: Channels that are more similar than this are linked.
        spectrum: The modes of the same channels.

    >>> find_clusters(np.sin(np.arange(2000)[:, None] * [0.3, 0.4])).similarity.round(1)
    array([[1., 0.],
           [0., 1.]])
    """

    clusters: tuple[tuple[str, ...], ...]
    frequencies: Reals
    resolved: tuple[bool, ...]
    similarity: Reals
    threshold: float
    spectrum: SingularSpectrum

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the rows of `similarity`."""
        return self.spectrum.names

    @property
    def resolution(self) -> float:
        """One cycle in the record. Frequencies that differ by much less look locked."""
        return self.spectrum.signals.rate / len(self.spectrum.signals)

    def plot(self) -> Figure:
        """The spectrum, the participation map and the similarity matrix."""
        from symneuro.plot.modes import clusters_figure

        return clusters_figure(self)

    def __repr__(self) -> str:
        lines = [
            f"Clusters at a similarity above {self.threshold:g}. "
            f"The record resolves frequencies {self.resolution:.2g} apart."
        ]
        if len(self.clusters) == 1 < len(self.names):
            verb = "form" if all(self.resolved) else "seem to form"
            lines.append(f"All {len(self.names)} channels {verb} one cluster.")
        elif len(self.clusters) == len(self.names) > 1:
            lines.append(f"No two of the {len(self.names)} channels are locked.")
        rows = [
            (f"{len(names)}{'' if sure else '?'}", "-" if np.isnan(pace) else f"{pace:.4g}", in_ranges(names))
            for names, pace, sure in zip(self.clusters, self.frequencies, self.resolved, strict=True)
        ]
        lines += aligned(("size", "frequency", "channels"), rows)
        if not all(self.resolved):
            lines.append("?: The record is too short to tell locking from like frequencies.")
        if self.spectrum.set_aside:
            lines.append(f"Constant, and set aside: {', '.join(self.spectrum.set_aside)}")
        return "\n".join(lines)


def find_clusters(
    data: Any,
    window: int | None = None,
    modes: int = 20,
    *,
    threshold: float = 0.85,
    progress: bool = True,
    **source: Unpack[Source],
) -> Clusters:
    """Group the channels that are locked one to one, at any lag. No phase is needed.

    Channels whose similarity exceeds `threshold` are linked, and a cluster is what links connect. The other
    arguments are those of `mssa`. The similarity does not depend on `modes`.

    >>> time = np.arange(2000)
    >>> record = {"a": np.sin(0.3 * time), "b": np.sin(0.31 * time), "c": np.exp(np.cos(0.3 * time))}
    >>> find_clusters(record).clusters
    (('a', 'c'), ('b',))
    """
    if not 0 < finite_number("threshold", threshold) < 1:
        raise SymneuroError(f"The threshold must lie between 0 and 1, not {threshold}.")
    given = channels_of(data, source)
    if len(given) < _FEWEST_SAMPLES or len(given.names) > _MOST_CHANNELS:
        raise SymneuroError(
            f"Clusters need at least {_FEWEST_SAMPLES} samples and at most {_MOST_CHANNELS} channels, not "
            f"{len(given)} samples of {quoted(given.names)}. Check that time is the first axis."
        )
    spectrum = mssa(given, window, modes, progress=progress)
    signals = spectrum.signals
    # With few segments, any two channels are coherent.
    length = max(8, min(2 * spectrum.window, len(signals) // 6))
    spectra = np.stack([short_time_spectra(standardized(one), length) for one in signals.values.T], axis=1)
    power = np.array([np.sum(np.abs(band) ** 2, axis=1) for band in spectra])
    fundamentals = np.array([fundamental_bin(one) for one in power.T])
    similarity = np.maximum(_overall(spectra, power), _at_fundamentals(spectra, power, fundamentals))
    similarity = np.minimum(similarity, 1)
    np.fill_diagonal(similarity, 1)

    count, labels = connected_components(similarity > threshold, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    frequencies = np.full(count, np.nan)
    for label, group in enumerate(groups):
        band = fundamental_bin(pooled := power[:, group].sum(axis=1))
        if pooled[band] > _CLEAR_PEAK * np.median(pooled):
            frequencies[label] = _frequency_near(signals.values[:, group], band, length) / signals.dt
    similarity.flags.writeable = frequencies.flags.writeable = False
    names = tuple(tuple(signals.names[k] for k in group) for group in groups)
    drifts = [_drift(spectra[fundamentals[group[0]], group]) for group in groups]
    resolved = _resolved(names, frequencies, drifts, spectrum)
    return Clusters(names, frequencies, resolved, similarity, float(threshold), spectrum)


def _overall(spectra: Spectra, power: Reals) -> Reals:
    """|C_ij| / sqrt(|C_ii| |C_jj|) for the blocks of the lagged covariance, by Parseval's theorem."""
    shared = np.zeros((power.shape[1],) * 2)
    for band in spectra:
        cross = band @ band.conj().T
        shared += cross.real**2 + cross.imag**2
    own = np.sqrt(np.diag(shared))
    return np.asarray(np.sqrt((shared + shared.T) / 2 / np.outer(own, own)))


def _at_fundamentals(spectra: Spectra, power: Reals, fundamentals: NDArray[np.int64]) -> Reals:
    """The same at each channel's fundamental alone, which neither the waveform nor white noise lowers."""
    peaks = power[fundamentals, np.arange(len(fundamentals))]
    # The bound keeps a channel of pure noise from being divided by nothing.
    sizes = np.sqrt(peaks - np.minimum(np.median(power, axis=0), peaks / 4))
    shared = np.abs([spectra[band] @ spectra[band, k].conj() for k, band in enumerate(fundamentals)])
    return np.asarray(np.minimum(shared, shared.T) / np.outer(sizes, sizes))


def _frequency_near(values: Reals, band: int, length: int) -> float:
    """In cycles a sample: the top of the whole record's periodogram within this band of the segments."""
    taper, padded = np.hanning(len(values)), 8 * len(values)
    power = sum(np.abs(np.fft.rfft(standardized(one) * taper, padded)) ** 2 for one in values.T)
    frequencies = np.fft.rfftfreq(padded)
    return float(frequencies[np.argmax(power * (np.abs(2 * length * frequencies - band) <= 2))])


def _drift(band: Spectra) -> float:
    """The most cycles that a channel gains on the first in the record, judged from its two halves."""
    early, late = (half.sum(axis=1) for half in np.array_split(band * band[0].conj(), 2, axis=1))
    return float(np.abs(np.angle(late * early.conj())).max() / np.pi)


def _resolved(
    clusters: Sequence[Sequence[str]], frequencies: Reals, drifts: list[float], spectrum: SingularSpectrum
) -> tuple[bool, ...]:
    """Whether the record can vouch for each cluster, with a warning where it cannot."""
    doubts: list[str] = []
    slow: list[str] = []
    resolved = []
    windows, resolution = (
        len(spectrum.signals) // spectrum.window,
        spectrum.signals.rate / len(spectrum.signals),
    )
    for names, frequency, drift in zip(clusters, frequencies, drifts, strict=True):
        cycles, earlier = frequency / resolution, len(doubts)
        if len(names) == 1:
            slow += names if cycles < _SLOWEST_RHYTHM else ()
        elif np.isnan(frequency) and windows < _ENOUGH_WINDOWS:
            doubts.append(f"{quoted(names)} show no rhythm in only {windows} windows")
        elif cycles < _ENOUGH_CYCLES:
            doubts.append(f"{quoted(names)} go through only {cycles:.0f} cycles")
        elif drift > _SUSPECT_DRIFT and np.isfinite(frequency):
            doubts.append(f"{quoted(names)} drift apart by {drift:.2f} cycles")
        resolved.append(len(doubts) == earlier)
    if slow:
        warn(
            f"The record is too short for the slow changes that dominate {quoted(slow)}. "
            "Use a longer one or, if they are drift, remove them with symneuro.signals.band_pass."
        )
    if doubts:
        warn(
            f"The record is too short to tell apart frequencies closer than {resolution:.2g}, so "
            f"channels may only seem locked: {'; '.join(doubts[:3])}{'; and more' * (len(doubts) > 3)}. "
            "Use a longer record."
        )
    return tuple(resolved)
