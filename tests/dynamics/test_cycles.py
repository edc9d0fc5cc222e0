"""Limit cycles and phase response curves, against closed forms and direct kicks."""

import numpy as np
import pytest
from matplotlib import pyplot

import symneuro as sn
from symneuro import Event, Flow, Map, SymneuroError, models
from symneuro.dynamics import limit_cycle

x, y, p, V = sn.symbols("x y p V")
slow = pytest.mark.slow
square = x**2 + y**2
# r' = r (p - r^2) and angle' = 3 - r^2, whose isochrons are the spirals angle - log r = constant.
stuart_landau = Flow(
    equations={x: (p - square) * x - (3 - square) * y, y: (p - square) * y + (3 - square) * x},
    initial={x: 0.3, y: 0},
    parameters={p: 1},
)
logistic = Map(equations={x: p * x * (1 - x)}, initial={x: 0.3}, parameters={p: 3.2})


@slow
def test_the_leaky_cell_has_its_closed_form():
    cycle = limit_cycle(models.integrate_and_fire, points=20)
    assert cycle.period == pytest.approx(10 * np.log(2.5 / 1.5), rel=1e-10)
    response, exact = cycle.phase_response(), 2 * np.pi / cycle.period * 4 * np.exp(cycle.time / 10)
    assert response["V"] == pytest.approx(exact, rel=1e-6)
    assert response["I"] == pytest.approx(exact / 10, rel=1e-6)
    with pytest.raises(SymneuroError, match="response to a state"):
        response["theta"]


@slow
def test_rest_is_called_rest():
    with pytest.raises(SymneuroError, match=r"rests at V = 0\.5,"):
        limit_cycle(models.integrate_and_fire, parameters={"I": 0.5})


@slow
@pytest.mark.parametrize("growth", [1, 0.002])
def test_stuart_landau_has_its_closed_form(growth):
    cycle = limit_cycle(stuart_landau, parameters={p: growth}, points=16)
    period, radius, phase = 2 * np.pi / (3 - growth), np.sqrt(growth), cycle.phases
    assert cycle.period == pytest.approx(period, rel=1e-9)
    assert cycle.multipliers == pytest.approx([1, np.exp(-2 * growth * period)], abs=1e-8)
    assert cycle[x] == pytest.approx(radius * np.cos(phase), abs=1e-8)
    response = cycle.phase_response()
    assert radius * response[x] == pytest.approx(-np.sin(phase) - np.cos(phase), abs=1e-6)
    assert radius * response[y] == pytest.approx(np.cos(phase) - np.sin(phase), abs=1e-6)
    assert len(cycle.plot().axes) == len(response.plot(x, y).axes) == 3
    pyplot.close("all")


@slow
@pytest.mark.parametrize(
    ("model", "regime", "period"),
    [
        (models.hodgkin_huxley, None, 14.638),
        (models.izhikevich, None, 1000 / 22.31),
        (models.izhikevich, "chattering", None),
    ],
    ids=["hodgkin_huxley", "izhikevich", "bursts"],
)
def test_the_adjoint_agrees_with_small_direct_kicks(model, regime, period):
    cycle, names = limit_cycle(model, regime=regime, points=24), model.equations.names
    assert period is None or cycle.period == pytest.approx(period, rel=3e-4)
    response = cycle.phase_response()
    for kicked in names[:2]:
        size, spikes = 1e-5 * np.ptp(cycle[kicked]), []
        for kick in (size, -size):
            start = {name: cycle[name] + kick * (name == kicked) for name in names}
            run = sn.simulate(
                model, 10.02 * cycle.period, regime=regime, initial=start, tolerance=1e-13, record=[]
            )
            spikes.append(np.array([train[-1] for train in run.events["spike"]]))
        direct = 2 * np.pi / cycle.period * (spikes[1] - spikes[0]) / (2 * size)
        assert response[kicked] == pytest.approx(direct, abs=1e-4 * np.abs(direct).max())


@slow
def test_a_long_refractory_time_delays_a_kick_to_the_release():
    model = models.integrate_and_fire.derive(events={"spike": Event(V >= 1, {V: 0}, refractory=20)})
    cycle = limit_cycle(model, points=20)
    assert cycle.period == pytest.approx(20 + 10 * np.log(2.5 / 1.5), rel=1e-9)
    exact = 2 * np.pi / cycle.period * 4 * np.exp(np.maximum(cycle.time - 20, 0) / 10)
    assert cycle.phase_response()["V"] == pytest.approx(exact, rel=1e-6)


@slow
def test_the_phase_oscillator_gives_back_its_declared_curve():
    cycle = limit_cycle(models.phase_oscillator, points=50)
    declared = (1 - np.cos(cycle.phases)) * np.exp(3 * (np.cos(cycle.phases - np.pi / 3) - 1))
    assert cycle.phase_response()["I"] == pytest.approx(declared, abs=1e-6)


@slow
@pytest.mark.parametrize(("growth", "period"), [(3.2, 2), (3.449, 2), (3.4497, 4), (3.835, 3)])
def test_periodic_orbits_of_a_map_have_their_least_period(growth, period):
    cycle = limit_cycle(logistic, parameters={p: growth}, duration=500)
    assert cycle.period == len(cycle[x]) == period
    assert np.roll(cycle[x], -1) == pytest.approx(growth * cycle[x] * (1 - cycle[x]), abs=1e-12)
    assert cycle.multipliers == pytest.approx([np.prod(growth * (1 - 2 * cycle[x]))])
    with pytest.raises(SymneuroError, match="Only a flow"):
        cycle.phase_response()


@slow
@pytest.mark.parametrize(("c", "turns"), [(2.82, 1), (2.85, 2)])
def test_rossler_on_each_side_of_its_first_doubling(c, turns):
    cycle = limit_cycle(models.rossler, regime="original", parameters={"c": c})
    assert round(cycle.period / 5.77) == turns
    assert cycle["x"][0] == cycle["x"].max()
    # Liouville's formula.
    divergence = np.mean(0.2 + cycle["x"] - c)
    assert np.prod(cycle.multipliers) == pytest.approx(
        np.exp(divergence * cycle.period), abs=10 * cycle.error
    )


@slow
@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (models.rossler, {"duration": 300}, "is chaotic"),
        # Over this span the estimate of 0.099 has a standard deviation of 0.001 from orbit to orbit.
        (models.izhikevich, {"regime": "chaotic"}, r"is chaotic.*about 0\.(09[4-9]|1),"),
        (logistic, {"parameters": {p: 4}}, r"is chaotic.*about 0\.69"),
        (logistic, {"parameters": {p: 2.999}, "duration": 1000}, "coming to rest at x = 0.66655"),
        (models.hodgkin_huxley, {"regime": "resting"}, "rests at V = -64.99"),
        (stuart_landau, {"parameters": {p: -0.002}}, "coming to rest"),
        (stuart_landau, {"parameters": {p: -0.05}}, "rest"),
        (models.van_der_pol, {"parameters": {"mu": 0}}, "does not attract"),
        (Flow(equations={x: 1}, initial={x: 0}), {}, "grows for ever"),
        (
            Map(equations={x: 0.6 * x - 0.8 * y, y: 0.8 * x + 0.6 * y}, initial={x: 1, y: 0}),
            {},
            "quasiperiodic",
        ),
    ],
    ids=[
        "rossler",
        "izhikevich",
        "logistic",
        "fixed_point",
        "hodgkin_huxley",
        "weak_focus",
        "focus",
        "centre",
        "drift",
        "rotation",
    ],
)
def test_an_orbit_that_is_no_limit_cycle_is_named(model, options, message):
    with pytest.raises(SymneuroError, match=message):
        limit_cycle(model, **options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (stuart_landau, {"points": 10**9}, "points must be"),
        (stuart_landau, {"method": "rk4"}, "adaptive method"),
        (stuart_landau, {"tolerance": 0.01}, "Tighten"),
        (stuart_landau, {"duration": -1}, "duration"),
        (stuart_landau.derive(add={x: sn.t}), {}, "depends on the time"),
        (logistic, {"tolerance": 1e-9}, "Leave them out"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises(SymneuroError, match=message):
        limit_cycle(model, **options)
