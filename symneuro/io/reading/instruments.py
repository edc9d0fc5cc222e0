"""The formats of instruments and archives, through the libraries of the `recordings` extra."""

import importlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from symneuro.errors import SymneuroError
from symneuro.signals.adapters import Sweep, merged, reals
from symneuro.signals.labels import distinct
from symneuro.signals.train_adapters import NoTrainsError, Trains

# Neo's own choice of reader would include one that loads pickles.
NEO_READERS = {
    ".abf": "AxonIO",
    ".axgd": "AxographIO",
    ".axgx": "AxographIO",
    ".edr": "WinEdrIO",
    ".nex": "NeuroExplorerIO",
    ".plx": "PlexonIO",
    ".rhd": "IntanIO",
    ".rhs": "IntanIO",
    ".smr": "Spike2IO",
    ".trc": "MicromedIO",
    ".vhdr": "BrainVisionIO",
    ".wcp": "WinWcpIO",
} | dict.fromkeys([".nev", *(f".ns{k}" for k in range(1, 7))], "BlackrockIO")


def extra(module: str, format_name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SymneuroError(
            f"{format_name} files need {module.partition('.')[0]}. "
            "Install it with: pip install 'symneuro[recordings]'"
        ) from None


def neo_block(path: Path) -> Any:
    suffix = path.suffix.lower()
    reader = getattr(extra("neo.io", suffix[1:].upper()), NEO_READERS[suffix])
    return reader(str(path)).read_block()


def edf_sweep(path: Path, columns: str | Sequence[str] | None) -> Sweep:
    edfio = extra("edfio", "EDF")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        edf = (edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf)(path)
    # The library reads as much as there is, and only warns.
    for complaint in complaints:
        if "data record" in str(complaint.message) and "indicates -1" not in str(complaint.message):
            raise ValueError(complaint.message)
    if not edf.is_continuous:
        raise SymneuroError("it has gaps between its records (EDF+D). Export each stretch by itself.")
    parts = [
        Sweep(
            one.data[:, None],
            [one.label],
            [one.physical_dimension],
            dt=1 / one.sampling_frequency,
            time_unit="s",
        )
        for one in edf.signals
    ]
    return merged(parts, columns)


def nwb_sweeps(path: Path, columns: str | Sequence[str] | None) -> list[Sweep]:
    """Patch-clamp series are grouped by their sweep number. Any others make one sweep."""
    pynwb = extra("pynwb", "NWB")
    with pynwb.NWBHDF5IO(str(path), "r") as file:
        content = file.read()
        stimuli = {one.object_id for one in [*content.stimulus.values(), *content.stimulus_template.values()]}
        series = [
            one
            for one in content.objects.values()
            if isinstance(one, pynwb.TimeSeries) and one.object_id not in stimuli and _is_sampled(one)
        ]
        if not series:
            raise SymneuroError("it holds no sampled signals. Read its units as spike trains.")
        series.sort(key=lambda one: one.name)
        sweeps: dict[int, list[Sweep]] = {}
        for one in series:
            if getattr(one, "sweep_number", None) is not None:
                sweeps.setdefault(int(one.sweep_number), []).append(_nwb_series(one, one.electrode.name))
        if sweeps:
            return [merged(sweeps[number], columns) for number in sorted(sweeps)]
        names = distinct([one.name for one in series])
        asked = [columns] if isinstance(columns, str) else columns or ()
        stems = {str(name).partition("[")[0] for name in asked}
        # A series can fill the memory, so one that is not asked for stays on disk.
        wanted = stems if stems and stems <= set(names) else set(names)
        pairs = zip(series, names, strict=True)
        return [merged([_nwb_series(one, name) for one, name in pairs if name in wanted], columns)]


def _is_sampled(series: Any) -> bool:
    data = series.data
    numeric = getattr(data, "ndim", 0) in (1, 2) and data.dtype.kind in "biuf" and len(data) > 0
    return numeric and type(series).__name__ != "SpikeEventSeries"


def _nwb_series(series: Any, name: str) -> Sweep:
    values = np.array(series.data, dtype=np.float64).reshape(len(series.data), -1)
    gains = getattr(series, "channel_conversion", None)
    values *= series.conversion * (1 if gains is None else np.asarray(gains))
    values += series.offset
    width = values.shape[1]
    names = [name] if width == 1 else [f"{name}[{k}]" for k in range(width)]
    sweep = Sweep(values, names, [series.unit] * width, time_unit="s")
    if series.timestamps is not None:
        return replace(sweep, times=reals(series.timestamps[:], "The time stamps"))
    return replace(sweep, dt=1 / float(series.rate), start=float(series.starting_time))


def nwb_trains(path: Path) -> Trains:
    with extra("pynwb", "NWB").NWBHDF5IO(str(path), "r") as file:
        units = file.read().units
        if units is None or "spike_times" not in units.colnames:
            raise NoTrainsError("it has no table of units. Read its signals, and find the spikes in them.")
        trains = [np.asarray(units["spike_times"][row]) for row in range(len(units))]
        return Trains(trains, list(map(str, units.id[:])), time_unit="s")
