"""Declaring thresholds, resets and refractory times."""

import dataclasses

import pytest
import sympy

import symneuro as sn
from symneuro import Event

v, u, c, d = sn.symbols("v u c d")


def test_an_event_with_no_reset_only_marks_times():
    event = Event(v >= 0)
    assert (event.when, dict(event.reset), event.refractory, event.hold) == (v >= 0, {}, None, ())


def test_a_refractory_time_holds_the_reset_states_that_the_condition_reads():
    assert Event(v >= 30, {v: c, u: u + d}, refractory=2).hold == (v,)
    assert Event(v >= 30, {v: c, u: u + d}).hold == ()


@pytest.mark.parametrize(("hold", "held"), [(u, (u,)), ("u", (u,)), (["v", u], (v, u)), ([], ())])
def test_the_held_states_can_be_named(hold, held):
    assert Event(v >= 30, {v: c}, refractory=d, hold=hold).hold == held


@pytest.mark.parametrize(
    "when",
    [
        (v > 0) & (u < 1),
        (v > 0) | ~((u < 1) & (sn.t > 2)),
        sympy.Piecewise((v, sympy.Eq(c, 1)), (u, True)) > 1,
    ],
    ids=str,
)
def test_inequalities_may_be_joined_and_nested(when):
    assert Event(when).when == when


@pytest.mark.parametrize(
    ("when", "message"),
    [
        (v == 30, "not False. Python's == gives that"),
        (v**2 >= 0, "not True. .* a condition that cannot change"),
        (sympy.Eq(v, 30), "An equality is never met between steps: use >= or <="),
        ((u > 0) & sympy.Ne(v, 30), "An equality is never met"),
        (v - 30, r"must be an inequality such as v >= 30, not v - 30\.$"),
        (v, r"must be an inequality such as v >= 30, not v\.$"),
        ("v >= 30", "is the text 'v >= 30'"),
        (~v, "uses v as a condition"),
        (sympy.gamma(v) > 1, "uses gamma, which is not supported"),
    ],
    ids=str,
)
def test_a_condition_that_is_no_inequality_is_refused(when, message):
    with pytest.raises(sn.SymneuroError, match=message):
        Event(when)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"reset": [(v, c)]}, "`reset` must be a dict"),
        ({"reset": {v: "c"}}, "The reset of v is the text 'c'"),
        ({"reset": {2 * v: c}}, r"has the key 2\*v, which is not a symbol"),
        ({"reset": {v: c, "v": d}}, "Two different symbols are named 'v'"),
        ({"refractory": -1}, "The refractory time must be zero or more, not -1"),
        ({"hold": [v]}, "Give the event a `refractory` time"),
    ],
    ids=str,
)
def test_a_bad_field_is_refused(fields, message):
    with pytest.raises(sn.SymneuroError, match=message):
        Event(v >= 30, **fields)


def test_an_event_is_a_frozen_value():
    reset = {v: c}
    event = Event(v >= 30, reset)
    reset[v] = d
    assert {event} == {Event(v >= 30, {v: c})}
    assert event != Event(v >= 30, reset)
    with pytest.raises(dataclasses.FrozenInstanceError):
        event.when = v >= 0


@pytest.mark.parametrize("text", ["v>-20", "2e1*v - u >= 1.5"])
def test_an_event_in_text_is_told_what_to_type(text):
    with pytest.raises(sn.SymneuroError, match="is the text") as raised:
        sn.Event(text)
    typed = str(raised.value).partition("model: ")[2].removesuffix(".")
    marked = sn.load_model("izhikevich").derive(events={"mark": eval(typed)})
    assert marked.events["mark"].when == eval(text, {name: sn.symbols(name) for name in "vu"})
