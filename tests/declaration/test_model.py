"""Declaring flows and maps, and the mistakes that are caught there and then."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
import sympy

import symneuro as sn
from symneuro import Event, Flow, Map
from symneuro.models import izhikevich

v, u, tau, I = sn.symbols("v u tau I")

FIELDS = {
    "equations": {v: (I - v - u) / tau, u: v - u},
    "initial": {v: 0, u: 1},
    "parameters": {tau: 10, I: 1.5},
}
OTHER_V = sympy.Symbol("v", positive=True)


def flow(**changes):
    return Flow(**FIELDS | changes)


def test_a_model_keeps_the_order_of_its_equations():
    model = flow(initial={"u": 1, "v": 0})
    assert model.states == (v, u) == tuple(model.initial)
    assert repr(model) == "<Flow model: states v, u; parameters tau, I>"


def test_sympys_own_symbols_and_plain_names_make_the_same_model():
    x, y, slow, drive = sympy.symbols("v u tau I")
    equations = {x: (drive - x - y) / slow, "u": x - y}
    assert Flow(equations=equations, initial={"v": 0, y: 1}, parameters={slow: 10, "I": 1.5}) == flow()


def test_any_undeclared_symbol_named_t_is_the_time():
    assert flow(observables={"drive": sympy.sin(sympy.Symbol("t"))}).observables["drive"] == sympy.sin(sn.t)


def test_an_initial_value_may_use_parameters_and_other_states():
    assert flow(initial={v: 2 * u, u: I}).initial == {v: 2 * u, u: I}


def test_a_regime_holds_parameter_values_and_initial_values():
    model = flow(regimes={"driven": {I: 5, "v": -1}})
    assert model._regime("driven") == {I: 5, v: -1}
    assert model._regime(None) == {}
    with pytest.raises(sn.SymneuroError, match=r"Unknown regime 'drivn'\. Did you mean 'driven'\?"):
        model._regime("drivn")


@pytest.mark.parametrize("pair", [(0, None), [0, math.inf], (0, sympy.oo), (0, np.inf)], ids=str)
def test_an_infinite_bound_is_no_bound(pair):
    assert flow(bounds={v: pair}).bounds[v] == (0, None)


def test_a_map_steps_by_one():
    assert Map(**FIELDS).dt == 1
    with pytest.raises(sn.SymneuroError, match=r"A Map always steps by 1, not by 0\.1"):
        Map(**FIELDS, dt=0.1)


def test_a_model_is_a_frozen_value():
    assert {izhikevich} == {pickle.loads(pickle.dumps(izhikevich)), copy.deepcopy(izhikevich)}
    assert flow() != flow(parameters={tau: 10, I: 2})
    assert flow(dt=1) != Map(**FIELDS)
    with pytest.raises(dataclasses.FrozenInstanceError):
        izhikevich.dt = 1


def test_it_does_not_follow_later_changes_to_the_dicts_it_was_given():
    parameters = {tau: 10, I: 1}
    model = flow(parameters=parameters)
    parameters[I] = 2
    assert model.parameters[I] == 1


@pytest.mark.parametrize("field", ["equations", "parameters"])
def test_the_same_entries_in_another_order_make_another_model(field):
    assert flow(**{field: dict(reversed(FIELDS[field].items()))}) != flow()


def with_symbol(stray):
    """Each place where a symbol can stand, and how a message names that place."""
    return [
        ({"equations": {v: stray, u: v}}, "The equation of v"),
        ({"initial": {v: 0, u: stray}}, "The initial value of u"),
        ({"observables": {"w": stray}}, "The observable w"),
        ({"noise": {u: stray}}, "The noise on u"),
        ({"bounds": {u: (stray, None)}}, "The bounds of u"),
        ({"events": {"spike": Event(u > stray)}}, "The event 'spike'"),
        ({"events": {"spike": Event(u > 1, {u: stray})}}, "The event 'spike'"),
        ({"events": {"spike": Event(u > 1, refractory=stray)}}, "The event 'spike'"),
    ]


@pytest.mark.parametrize(("changes", "where"), with_symbol(sn.symbols("tua")))
def test_an_undeclared_symbol_is_refused_by_name(changes, where):
    with pytest.raises(sn.SymneuroError) as refusal:
        flow(**changes)
    assert str(refusal.value) == (
        f"{where} uses 'tua', which is not declared. Did you mean 'tau'? "
        "Give it a value in `parameters` or an equation in `equations`."
    )


@pytest.mark.parametrize("twin", [OTHER_V, sympy.Symbol("v"), sympy.Dummy("v", real=True)])
def test_two_symbols_of_one_name_are_refused_wherever_the_second_stands(twin):
    as_keys = [{"initial": {twin: 0, u: 0}}, {"regimes": {"r": {twin: 1}}}, {"equations": {v: 1, twin: 1}}]
    for changes in (*as_keys, *(changes for changes, _ in with_symbol(twin))):
        with pytest.raises(sn.SymneuroError, match=r"Two different symbols are named 'v'\. Make it once"):
            flow(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {v: 0}}, r"No initial value is given for u\. Add it to `initial`"),
        ({"initial": None}, "No initial value is given for v, u"),
        ({"initial": {v: u, u: v}}, "The initial value of u and v depends on itself"),
        ({"initial": {v: 0, u: 0, "V": 1}}, r"In `initial`: Unknown state 'V'\. Did you mean 'v'\?"),
        ({"initial": {v: 0, u: 10**400}}, "The initial value of u must be a finite real number"),
        ({"initial": [0, 1]}, "`initial` must be a dict such as .*, not a list"),
        ({"equations": {}}, "The model has no equations"),
        ({"equations": {v: sympy.gamma(v), u: v}}, "The equation of v uses gamma, which is not supported"),
        (
            {"equations": {v: sympy.Piecewise((1, v > 0)), u: v}},
            "The equation of v has a Piecewise with no default",
        ),
        (
            {"equations": {sympy.Derivative(v, sn.t): 1}},
            r"has the key Derivative\(v, t\), which is not a symbol",
        ),
        ({"parameters": {tau: 1, sympy.I: 1}}, r"has the key I, which is not a symbol\. Make one with"),
        ({"parameters": {tau: 1, I: 1, v: 0}}, "'v' is both a state and a parameter"),
        ({"parameters": {tau: 1, I: 2 * tau}}, r"The value of I must be a number, not 2\*tau"),
        ({"parameters": {tau: 1, I: math.nan}}, "The value of I holds nan"),
        ({"parameters": {tau: 1, I: [1, 2]}}, "pass one value a node to simulate"),
        ({"observables": {"tau": v}}, "The observable 'tau' has the name of a state or a parameter"),
        ({"observables": {"time": v}}, "Results have an axis called 'time'"),
        ({"regimes": {"r": {"tua": 1}}}, r"In the regime 'r': Unknown .* 'tua'\. Did you mean 'tau'\?"),
        ({"regimes": {"r": {I: v}}}, "I in the regime 'r' must be a number"),
        ({"regimes": {"r": 5}}, r"`regimes\['r'\]` must be a dict"),
        ({"events": {"spike": v > 1}}, "The event 'spike' must be an Event"),
        ({"events": {"spike": Event(v > 1, {I: 0})}}, "In `reset`: Unknown state 'I'"),
        ({"events": {"spike": Event(v > 1, refractory=1, hold=3)}}, "In `hold`: Unknown state '3'"),
        ({"noise": {I: 1}}, "In `noise`: Unknown state 'I'"),
        ({"bounds": {v: 0}}, r"The bounds of v must be a pair such as \(0, 1\)"),
        ({"bounds": {v: (1, 0)}}, "Put the lower one first"),
        ({"bounds": {v: (np.zeros(2), 1)}}, "The bounds of v must be a number"),
        ({"bounds": {v: (0, 1 - u)}}, "The bounds of v use the state 'u'"),
        ({"dt": 0}, "dt must be above zero"),
        ({"duration": "10 ms"}, "duration is the text '10 ms'"),
        ({"transient": -1}, "transient must be zero or more"),
        ({"name": 3}, "`name` must be text"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else next(iter(value)),
)
def test_a_mistake_is_refused_with_its_cause(changes, message):
    with pytest.raises(sn.SymneuroError, match=message):
        flow(**changes)
