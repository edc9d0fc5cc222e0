"""Runs to save, and what it means for two to be the same."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, issparse

import symneuro as sn
from symneuro.declaration.coupling import Connection
from symneuro.simulation.run import Checkpoint, EventTimes, Run
from symneuro.simulation.timing import Position, Sampling

v, w, tau, I = sn.symbols("v w tau I")
CELL = sn.Flow(
    "cell",
    equations={v: (I - v - w) / tau, w: 0.1 * (v - w)},
    initial={v: I / 3, w: 0},
    parameters={tau: 1 / 3, I: 2},
    events={"spike": sn.Event(v >= 1, {v: 0}, refractory=0.05), "never": sn.Event(w > 100)},
    observables={"v/w": v - w},
    noise={v: 0.05},
    bounds={w: (0, None)},
    regimes={"slow": {tau: 0.5}},
)


@functools.cache
def network_run():
    """It ends with pulses in flight."""
    network = sn.Network(
        CELL,
        sn.ring(3),
        sn.Diffusive("v", strength=0.1 + sn.Ramp(0, 0.2, stop=3)),
        sn.Pulse("spike", to="v", strength=0.1, delay=0.7, graph=csr_array(np.triu(np.ones((3, 3)), 1))),
        labels=[(0, 1), "PD", 7],
        initial={"v": [0.1, 0.5, 0.9]},
    )
    current = 2 + sn.Step([0.1, 0.2, 0.3], start=0.5) + sn.HeldNoise(0.3, hold=0.25)
    return sn.simulate(
        network, 2.005, dt=0.01, sample=0.1, record=["v", "v/w"], parameters={"I": current}, seed=2**100
    )


@functools.cache
def cell_run():
    """It goes on from another, so its settings hold a checkpoint."""
    first = sn.simulate(CELL, 1, regime="slow", method=sn.Split({"v": 2}), parameters={"I": 2 + sn.t / 7})
    return sn.simulate(CELL, 2, after=first)


def made_up(arrays, labels=None, events=None, *, model=CELL, interval=0.1):
    """A run that needs no kernel."""
    count = len(next(iter(arrays.values()))) if arrays else 0
    state = 0.0 if labels is None else np.zeros(len(labels))
    checkpoint = Checkpoint(
        Position(), dict.fromkeys(model.equations.names if model is CELL else (), state), {}
    )
    sampling = Sampling(0.0, interval, count, max(count - 1, 0) * interval)
    return Run(model, {"method": "euler"}, labels, sampling, arrays, events or {}, checkpoint)


def trains(*times_by_node):
    nodes = np.repeat(np.arange(len(times_by_node)), list(map(len, times_by_node)))
    return EventTimes(np.concatenate(times_by_node).astype(float), nodes, len(times_by_node))


def contents(value):
    """Nested lists that are equal only if every field, type and bit is."""
    if issparse(value):
        return contents([value.shape, value.data, value.indices, value.indptr])
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        return [array.dtype.name, array.shape, array.tobytes()]
    if dataclasses.is_dataclass(value):
        kind = Connection if isinstance(value, sn.Coupling) else type(value)
        return [kind, *(contents(getattr(value, field.name)) for field in dataclasses.fields(value))]
    if isinstance(value, Mapping):
        return [[contents(key), contents(part)] for key, part in value.items()]
    if isinstance(value, list | tuple):
        return [type(value), *map(contents, value)]
    return float(value).hex() if isinstance(value, float) else [type(value), value]


def outcome(run):
    return contents([run.time, run.arrays, run.events, run._checkpoint])
