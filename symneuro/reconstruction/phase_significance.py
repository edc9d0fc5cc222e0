"""Whether a sender's phase predicts the receiver's later velocity, beyond the other phases of the model."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from symneuro.declaration.values import Reals
from symneuro.reconstruction.phase_additive import AdditiveModel
from symneuro.reconstruction.phase_fourier import Complexes, to_exponentials

MOST_BLOCKS = 32
_CYCLES_A_BLOCK = 2
_SURROGATES_AT_ONCE = 2048
_LAGS_IN_CYCLES = (0.5, 3.1, 0.25)
_FADED = 0.1


def random_signs(surrogates: int, generator: np.random.Generator) -> Reals:
    return 2.0 * generator.integers(0, 2, (surrogates, MOST_BLOCKS), dtype=np.int8) - 1


def link_p_values(model: AdditiveModel, velocity: Reals, signs: Reals, cycles: float) -> Reals:
    """For each of the model's senders. The receiver makes so many cycles."""
    later = later_velocity(model, velocity, lag_of(model, velocity, len(velocity) / cycles))
    return np.array([p_value(shares, model.order, signs) for shares in block_estimates(model, later, cycles)])


def lag_of(model: AdditiveModel, velocity: Reals, period: float) -> int:
    """In samples, twice the time for which the receiver's noise is correlated, within bounds.

    A sender that the receiver drives echoes the receiver's past noise, and filters and interpolation smear
    each phase in time. Only a velocity that comes later than all that is news to the sender.
    """
    noise = velocity - model.evaluated(model.fitted(velocity))
    lags = np.ceil(period * np.arange(*_LAGS_IN_CYCLES) / 2).astype(int)
    faded = (lag for lag in lags if noise[lag:] @ noise[:-lag] <= _FADED * (noise @ noise))
    return 2 * int(next(faded, lags[-1]))


def later_velocity(model: AdditiveModel, velocity: Reals, lag: int) -> Reals:
    """What the receiver's own harmonics leave of its velocity, `lag` samples on, and 0 past the end."""
    own, centred = model.all_own, velocity - velocity.mean()
    left = centred - np.linalg.lstsq(own @ own.T, own @ centred)[0] @ own
    return np.asarray(np.r_[left[lag:], np.zeros(lag)])


def block_estimates(model: AdditiveModel, later: Reals, cycles: float) -> Complexes:
    """Each block's share of each sender's complex coefficients, with the shape (senders, blocks, terms)."""
    blocks = min(MOST_BLOCKS, int(cycles / _CYCLES_A_BLOCK))
    coefficients = model.fitted(later)
    scores = model.own * ((later - model.evaluated(coefficients)) / len(later))
    edges = np.linspace(0, len(later), blocks + 1).astype(int)
    sums = np.array([model.drives[:, a:b] @ scores[:, a:b].T for a, b in pairwise(edges)])
    shares = model.by_sender(coefficients / blocks + model.solved(sums))
    waves = (shares[..., 0::2, :] + 1j * shares[..., 1::2, :]) @ to_exponentials(model.order).T
    return np.asarray(waves.reshape(*waves.shape[:2], -1).transpose(1, 0, 2))


def p_value(shares: Complexes, order: int, signs: Reals) -> float:
    """The share of surrogates, the data among them, in which the blocks agree at least as well."""
    sender, own = np.mgrid[1 : order + 1, -order : order + 1].reshape(2, -1)
    priors = 1.0 / (sender + np.abs(own)) ** 2
    spread = np.sqrt((np.abs(shares) ** 2).sum(axis=0))
    scaled = np.ascontiguousarray(shares / np.where(spread > 0, spread, 1)).view(np.float64)

    def evidence(flips: Reals) -> Reals:
        squares = (flips[:, : len(scaled)] @ scaled) ** 2
        return np.asarray(np.exp(squares[:, 0::2] + squares[:, 1::2]) @ priors)

    # The slack counts a surrogate that is the data but for rounding.
    observed = evidence(np.ones((1, MOST_BLOCKS)))[0] * (1 - 1e-9)
    starts = range(0, len(signs), _SURROGATES_AT_ONCE)
    reached = sum(int((evidence(signs[k : k + _SURROGATES_AT_ONCE]) >= observed).sum()) for k in starts)
    return (1 + reached) / (1 + len(signs))
