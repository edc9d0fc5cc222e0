import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import symneuro as sn
from symneuro.models import izhikevich
from tests.simulation.examples import izhikevich_by_scipy, leaky, leaky_period, order_of, v

CURRENTS = np.array([8.0, 10.0, 12.0])
JUMPS = np.array([[0, 3.0, -2.0], [4.0, 0, 0], [-1.0, 5.0, 0]])
GAPS = 0.02 * (1 - np.eye(3))
ONE_WAY = [[0, 0], [1, 0]]
PERIOD = leaky_period(2.5)


def triplet(delay):
    couplings = sn.Pulse("spike", to="v", delay=delay), sn.Diffusive("v", graph=GAPS)
    return sn.Network(izhikevich, JUMPS, *couplings, parameters={"I": CURRENTS})


@pytest.mark.parametrize("delay", [0, 1.37])
def test_located_pulses_keep_order_four(delay):
    steps = [0.08, 0.04, 0.02, 0.01]
    exact = izhikevich_by_scipy(CURRENTS, 70, GAPS, JUMPS, delay)[0]
    finals = [sn.simulate(triplet(delay), 70, dt=dt, record=[]).final["v"] for dt in steps]
    assert order_of(np.abs(finals - exact).max(axis=1), steps) == pytest.approx(4, abs=0.4)


@pytest.mark.slow
def test_pulses_on_the_grid_have_order_one():
    steps = 0.02 / 2.0 ** np.arange(8)
    exact = np.concatenate(izhikevich_by_scipy(CURRENTS, 70, GAPS, JUMPS, 1.37)[2])
    runs = [sn.simulate(triplet(1.37), 70, dt=dt, record=[], locate_events=False) for dt in steps]
    errors = [np.abs(run.events["spike"].times - exact).max() for run in runs]
    assert order_of(errors, steps) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("method", ["runge_kutta", pytest.param("rosenbrock", marks=pytest.mark.slow)])
def test_adaptive_steps_stop_at_spikes_and_arrivals(method):
    spikes = izhikevich_by_scipy(CURRENTS, 70, GAPS, JUMPS, 1.37)[2]
    run = sn.simulate(triplet(1.37), 70, tolerance=1e-11, method=method, record=[])
    np.testing.assert_allclose(run.events["spike"].times, np.concatenate(spikes), atol=1e-7)


def test_a_jump_may_depend_on_the_receiver_and_a_current_lasts_its_time():
    network = sn.Network(
        leaky,
        ONE_WAY,
        sn.Pulse("spike", to="v", amount=0.8 - v, strength=0.5),
        sn.Pulse("spike", into="I", strength=2, delay=0.5, duration=1.234),
        parameters={"I": [2.5, 0]},
        initial={"v": [0, 0.5]},
    )
    after_jump = 0.4 + 0.25 * np.exp(-PERIOD / 10)
    charge = 2 * (1 - np.exp(-0.1234)) * np.exp(-(9 - PERIOD - 1.734) / 10)
    expected = after_jump * np.exp(-(9 - PERIOD) / 10) + charge
    assert sn.simulate(network, 9, dt=0.1).final["v"][1] == pytest.approx(expected, rel=1e-8)


def kicked(weights, delay=0.0, **options):
    return sn.Network(leaky, weights, sn.Pulse("spike", to="v", delay=delay), **options)


def test_a_pulse_that_lifts_a_cell_over_its_threshold_fires_it_at_once():
    size = 1500
    relay = kicked(scipy.sparse.eye_array(size, k=-1) * 1.5, parameters={"I": np.eye(size)[0] * 2.5})
    np.testing.assert_allclose(
        sn.simulate(relay, 6, dt=0.1, record=[]).events["spike"].times, [PERIOD] * size
    )


def test_a_refractory_cell_ignores_jumps():
    network = kicked([[0, 0], [0.5, 0]], parameters={"pause": 2}, initial={"v": [0, 0.1]})
    run = sn.simulate(network, 6)
    assert run.events["spike"].counts.tolist() == [1, 1]
    assert run.final["v"][1] == 0


@given(seed=st.integers(0, 2**32), size=st.integers(1, 50), density=st.sampled_from([0.05, 0.9]))
def test_pulses_on_the_grid_agree_with_a_plain_loop(seed, size, density):
    rng = np.random.default_rng(seed)
    weights = rng.normal(0, 2, (size, size)) * (rng.random((size, size)) < density)
    currents = rng.uniform(5, 15, size)
    v, u, counts = np.full(size, -65.0), np.full(size, -13.0), np.zeros(size, int)
    for _ in range(100):
        v, u = v + 0.5 * (0.04 * v**2 + 5 * v + 140 - u + currents), u + 0.5 * 0.02 * (0.2 * v - u)
        fired = v >= 30
        v, u, counts = np.where(fired, -65, v + weights @ fired), u + 8 * fired, counts + fired
    network = sn.Network(izhikevich, weights, sn.Pulse("spike", to="v"), parameters={"I": currents})
    run = sn.simulate(network, 50, dt=0.5, method="euler")
    assert run.events["spike"].counts.tolist() == counts.tolist()
    np.testing.assert_allclose(run.final["v"], v, atol=1e-6)


def test_threads_and_going_on_change_no_bit_with_pulses_in_flight():
    rng = np.random.default_rng(0)
    network = kicked(rng.normal(0, 0.02, (50, 50)), delay=3.3, parameters={"I": rng.uniform(2, 4, 50)})
    whole, first = sn.simulate(network, 30, dt=0.1), sn.simulate(network, 11, dt=0.1, threads=3)
    assert first._checkpoint.in_flight
    second = sn.simulate(network, 19, after=first, threads=2)
    assert np.array_equal(second.arrays["v"], whole.arrays["v"][110:])
    assert np.array_equal(
        first.events["spike"].counts + second.events["spike"].counts, whole.events["spike"].counts
    )
    with pytest.raises(sn.SymneuroError, match="pulses on their way"):
        sn.simulate(leaky, 1, after=first)


def test_cells_that_set_each_other_off_for_ever_are_explained():
    network = sn.Network(
        izhikevich, sn.pair(), sn.Pulse("spike", to="v", strength=200), parameters={"I": [10, 0]}
    )
    with pytest.raises(sn.SymneuroError, match=r"'spike' fires for ever at t = 3\.127.*pulses lift"):
        sn.simulate(network, 10)


def test_an_event_that_only_marks_times_changes_no_spike_on_the_grid():
    marked = izhikevich.derive(events={"up": sn.Event(v >= 0)})
    relay = sn.Network(marked, np.eye(4, k=-1), sn.Pulse("spike", to="v", strength=120))
    run = sn.simulate(relay, 5, dt=0.1, method="euler", parameters={"I": [10, 0, 0, 0]})
    np.testing.assert_allclose(run.events["spike"].times, [3.4, 3.5, 3.6, 3.7])
    np.testing.assert_allclose(run.events["up"].times[1:], [3.4, 3.5, 3.6])
