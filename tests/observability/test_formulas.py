"""Readable matrices and determinants, against those printed by Aguirre, Portes and Letellier (2017)."""

import pytest
import sympy
from hypothesis import given, settings
from sympy import Eq, Matrix, Ne, exp

from symneuro import Map, symbols, t
from symneuro.models import fitzhugh_nagumo, hindmarsh_rose, hodgkin_huxley
from symneuro.observability import observe
from tests.observability.examples import (
    STATES,
    chain,
    equations_of,
    flow,
    lie_derivatives,
    observability_matrix,
    polynomials,
    x,
    y,
    z,
)

a, b, c, d, r, s, I = symbols("a b c d r s I")
SLOPE = 2 * b * x - 3 * a * x**2
RATE = -a * x**3 + b * x**2 + I + y - z


def formulas(model, name="x"):
    return observe(model, measure=name, rank_only=True).best.formulas


@pytest.mark.parametrize(
    ("model", "name", "matrix", "determinant", "zero_factors"),
    [
        (fitzhugh_nagumo, "x", [[1, 0], [-c * (x**2 - 1), c]], c, {c}),
        (fitzhugh_nagumo, "y", [[0, 1], [-1 / c, -b / c]], 1 / c, set()),
        (
            hindmarsh_rose,
            "x",
            [
                [1, 0, 0],
                [SLOPE, 1, -1],
                [SLOPE**2 - r * s - 2 * d * x + (2 * b - 6 * a * x) * RATE, SLOPE - 1, r - SLOPE],
            ],
            r - 1,
            {r - 1},
        ),
        (
            hindmarsh_rose,
            "y",
            [
                [0, 1, 0],
                [-2 * d * x, -1, 0],
                [-2 * d * (RATE - x) - 2 * d * x * SLOPE, 1 - 2 * d * x, 2 * d * x],
            ],
            4 * d**2 * x**2,
            {d, x},
        ),
        (
            hindmarsh_rose,
            "z",
            [[0, 0, 1], [r * s, 0, -r], [r * s * SLOPE - r**2 * s, r * s, r * (r - s)]],
            r**2 * s**2,
            {r, s},
        ),
    ],
    ids=["equation 12", "equation 13", "equation 15", "equation 16", "equation 17"],
)
def test_the_printed_matrices_and_determinants(model, name, matrix, determinant, zero_factors):
    found = formulas(model, name)
    assert found.matrix.expand() == Matrix(matrix).expand()
    assert found.determinant == determinant
    assert set(found.vanishes_where) == {Eq(factor, 0) for factor in zero_factors}
    assert not found.omitted


@settings(max_examples=20)
@given(equations_of(polynomials([*STATES, t])))
def test_formulas_of_random_models(equations):
    found, expected = formulas(flow(equations)), observability_matrix(equations, x)
    assert Matrix(found.lie_derivatives).expand() == Matrix(lie_derivatives(equations, x, 3)).expand()
    assert found.matrix.expand() == expected.expand()
    assert found.determinant.expand() == expected.det(method="berkowitz").expand()


@pytest.mark.parametrize(
    ("gain", "conditions"),
    [
        (exp(x) * (1 + x**2), set()),
        (x / (x - 1), {Eq(x, 0)}),
        (x / (exp(x) - 1), set()),
        (0.1 * (x + 40) / (1 - exp(-0.1 * (x + 40))), set()),
        (x**2 / (exp(x) - 1), {Eq(x, 0)}),
        (x / sympy.sin(x), {Eq(x, 0) & Ne(sympy.sin(x), 0)}),
        (x ** (a - 1), {Eq(x, 0) & (a - 1 > 0)}),
        (0, {sympy.true}),
    ],
    ids=str,
)
def test_only_true_zeros_of_the_determinant_are_listed(gain, conditions):
    assert set(formulas(flow({x: gain * y, y: -x}, parameters={a: 2.5})).vanishes_where) == conditions


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        (exp(-0.1 * (x + 35)), exp(-(x + 35) / 10)),
        (0.07 * exp(-0.05 * x - 2.5), 7 * exp(-(x + 50) / 20) / 100),
        (15.2 * exp(-0.0556 * (x + 54.7)), 76 * exp(-139 * (10 * x + 547) / 25000) / 5),
    ],
    ids=str,
)
def test_an_exponent_is_shown_as_it_was_typed(typed, shown):
    assert formulas(flow({x: y + typed, y: -x})).lie_derivatives[1] == y + shown


def test_a_determinant_is_in_lowest_terms_or_left_out():
    assert formulas(flow({x: y * (x**2 - a**2) / (x - a), y: -x}, parameters={a: 2})).determinant == x + a
    swollen = formulas(flow({x: y * (1 + x + a + b + c) ** 60, y: -x}, parameters={a: 1, b: 1, c: 1}))
    assert swollen.determinant is None and "too long" in swollen.omitted


def test_a_long_float_is_shown_as_a_float():
    gain = (x + 40.001) / (1 - exp(-0.1 * (x + 40.001)))
    determinant = formulas(flow({x: gain * y, y: -x})).determinant
    assert float(determinant.subs(x, 3)) == pytest.approx(float(gain.subs(x, 3)), rel=1e-13)
    assert "0.01831380" in str(determinant)


def test_a_kink_gives_no_dirac_delta():
    found = formulas(flow({x: sympy.Abs(y), y: sympy.Max(z, 0), z: -x}))
    assert found.matrix.subs({y: -1, z: 2}) == sympy.diag(1, -1, -1)
    assert not found.matrix.has(sympy.DiracDelta)


def test_a_map_is_not_iterated_into_its_own_conditions():
    tent = sympy.Piecewise((2 * x, x < y), (z - x, True))
    start = dict.fromkeys(STATES, 0.3)
    found = formulas(Map(equations={x: tent, y: z, z: x}, initial=start))
    assert found.matrix is None and "too long" in found.omitted
    assert formulas(Map(equations={x: y, y: z, z: tent}, initial=start), "y").lie_derivatives == (y, z, tent)


def test_a_state_named_t_is_not_time():
    assert formulas(flow({x: t**2, t: 3 * x})).lie_derivatives == (x, t**2)
    assert formulas(flow({x: t, t: y, y: 0})).matrix == sympy.eye(3)


def test_what_is_too_large_is_left_out_with_a_reason():
    long = formulas(hodgkin_huxley, "V")
    assert (long.matrix.shape, long.determinant, long.vanishes_where) == ((4, 4), None, None)
    assert "determinant is too long" in long.omitted
    large = formulas(chain(fitzhugh_nagumo, 4), "x_0")
    assert (large.lie_derivatives, large.matrix, large.determinant) == (None, None, None)
    assert "up to 6 states" in large.omitted
