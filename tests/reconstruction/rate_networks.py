"""Pikovsky's random networks, in runs that are checked to be chaotic."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

import symneuro as sn
from symneuro.models import firing_rate

STEP, SAMPLE, TRANSIENT = 0.025, 0.05, 300
LEAST_EXPONENT = 0.05


@dataclass(frozen=True)
class Record:
    """`values` is over (time, node), SAMPLE apart. A gain is alpha / (1 + exp(-u - rho))."""

    seed: int
    values: np.ndarray
    weights: np.ndarray
    tau: np.ndarray
    alpha: np.ndarray
    rho: np.ndarray
    exponent: float

    def noisy(self, share, seed=0):
        """With white noise of this share of the nodes' mean standard deviation."""
        noise = np.random.default_rng(seed).normal(size=self.values.shape)
        return self.values + share * self.values.std(axis=0).mean() * noise


def simulated(seed, nodes=100, duration=1250, regime=None, spread=0.1):
    """The paper's network. A smaller one keeps 15 inputs a node. The exponent is that at the end."""
    random = np.random.default_rng(seed)
    weights = 8 * random.normal(size=(nodes, nodes)) * (random.random((nodes, nodes)) < 15 / nodes)
    tau, alpha = random.uniform(1 - spread, 1 + spread, nodes), random.uniform(0.9, 1.1, nodes)
    rho = random.normal(size=nodes) - 0.5 * weights.sum(axis=1)
    parameters = {"tau": tau, "alpha": alpha, "rho": rho}
    network = sn.Network(firing_rate, weights, sn.Linear("rate", into="I"), parameters=parameters)

    def run(start, time, transient=0):
        options = {"dt": STEP, "sample": SAMPLE, "regime": regime, "record": ["x"], "progress": False}
        return sn.simulate(network, time, transient=transient, initial={"x": start}, **options)["x"].values

    values = run(random.random(nodes), duration, TRANSIENT)
    # Two runs from the last state part at the rate of the largest exponent.
    here, there = (run(values[-1] + push * random.normal(size=nodes), 80) for push in (0, 1e-12))
    apart = np.linalg.norm(here - there, axis=1) + 1e-300
    exponent = np.polyfit(SAMPLE * np.arange(len(apart)), np.log(apart), 1)[0]
    return Record(seed, values, weights, tau, alpha, rho, float(exponent))


@functools.cache
def chaotic(nodes=100, duration=1250, regime=None, spread=0.1, skip=0):
    """The first network of seeds 0, 1, ... that is still chaotic when its run ends, after `skip` such."""
    records = (simulated(seed, nodes, duration, regime, spread) for seed in range(200))
    return next(itertools.islice((one for one in records if one.exponent > LEAST_EXPONENT), skip, None))


def row_errors(found, truth):
    """|c - w| / |w| of each row, with c scaled to the length of w."""
    found, truth = (one / np.linalg.norm(one, axis=1, keepdims=True) for one in (found, truth))
    return np.linalg.norm(found - truth, axis=1)
