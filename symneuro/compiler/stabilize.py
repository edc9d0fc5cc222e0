"""Rewrite the formulas that are right on paper and wrong in floating point.

- x/(exp(x) - 1) is 0/0 at x = 0 and loses digits beside it. It becomes Bernoulli(x).
- 1/(1 + exp(x)) has the derivative inf/inf once exp overflows. It becomes Logistic(-x).
- SymPy turns exp(-0.1*(V + 40)) into 0.0183*exp(-0.1*V) as it is typed. So the numerator and the denominator
  of a rate vanish together only to rounding, and the factor may lie outside the range of a float.
"""

import functools
import random
from collections.abc import Collection
from typing import Any

import sympy
from sympy import Add, Expr, Mul, Symbol, exp, log
from sympy.codegen import cfunctions
from sympy.core.function import Application

# Two roots this close, relative to the terms that cancel, differ only by the rounding of typed decimals.
_SAME_ROOT = 1e-13
_LARGEST_LOOSE_EXPONENT = 40
_LARGEST_WHOLE_FLOAT = 64
# SymPy would try to simplify these anew, which is slow and brings in re() and im().
_KINKS = (sympy.Abs, sympy.sign, sympy.Min, sympy.Max, sympy.Mod, sympy.floor, sympy.ceiling, sympy.Heaviside)


class Bernoulli(sympy.Function):
    """u/(exp(u) - 1)."""


class Logistic(sympy.Function):
    """1/(1 + exp(-u))."""


class Softplus(sympy.Function):
    """log(1 + exp(u))."""


class Exponential(sympy.Function):
    """exp(u), safe from SymPy's habit of pulling a constant out of the exponent."""


def stabilized(expression: Any, states: Collection[Symbol] = ()) -> Any:
    """An equal expression that is safe to evaluate and to differentiate."""

    @functools.cache
    def visit(part: Any) -> Any:
        if part.is_Add:
            part = _over_common_denominators(part)
        if part.is_Mul or _is_reciprocal(part):
            # The whole product decides what a denominator becomes, so its factors are not visited alone.
            factors = [(visit(base), power) for base, power in map(_base_and_power, factors_of(part))]
            return _Product(factors, states).stabilized()
        if isinstance(part, cfunctions.log1p | log):
            inside = part.args[0] + int(isinstance(part, cfunctions.log1p))
            if softplus := _softplus(inside):
                return visit(softplus[0]) + Softplus(visit(softplus[1]))
        if part.is_Pow and part.exp.could_extract_minus_sign() and (softplus := _softplus(part.base)):
            return Exponential(visit(part.exp) * (visit(softplus[0]) + Softplus(visit(softplus[1]))))
        args = tuple(map(visit, part.args))
        if args == part.args:
            return part
        return part.func(*args, evaluate=False) if isinstance(part, _KINKS) else part.func(*args)

    return visit(expression)


def factors_of(product: Any) -> tuple[Any, ...]:
    return Mul.make_args(product)


def _softplus(addition: Any) -> tuple[Any, Any] | None:
    """(c, u) such that the logarithm of a sum is c + log(1 + exp(u))."""
    parts = _two_exponentials(addition)
    if parts is None or not (parts[0].is_positive and parts[2].is_positive):
        return None
    a, u, b, v = parts
    return log(a) + u, v - u + log(b / a)


def _is_reciprocal(part: Any) -> bool:
    return bool(_base_and_power(part)[1] < 0)


def _base_and_power(factor: Any) -> tuple[Any, Any]:
    """A factor as a whole power, whether that was typed as 2 or as 2.0."""
    if factor.is_Pow and factor.exp.is_Integer:
        return factor.base, factor.exp
    typed = float(factor.exp) if factor.is_Pow and factor.exp.is_Float else 0.5
    if typed.is_integer() and abs(typed) <= _LARGEST_WHOLE_FLOAT:
        return factor.base, sympy.Integer(int(typed))
    return factor, sympy.S.One


def _over_common_denominators(addition: Add) -> Any:
    """Undo `expand`: V/(exp(u) - 1) + 10/(exp(u) - 1) has a limit though neither term has."""
    groups: dict[Any, list[Any]] = {}
    for term in addition.args:
        poles = [factor for factor in factors_of(term) if _is_reciprocal(factor) and _vanishing(factor.base)]
        groups.setdefault(poles[0] if len(poles) == 1 else None, []).append(term)
    if all(len(terms) == 1 for pole, terms in groups.items() if pole is not None):
        return addition
    loose = groups.pop(None, [])
    return Add(*loose, *(Mul(Add(*(term / pole for term in terms)), pole) for pole, terms in groups.items()))


def _exponential(term: Any) -> tuple[Any, Any]:
    """(a, u) such that the term is a*exp(u)."""
    scale, exponent = sympy.S.One, sympy.S.Zero
    for factor in factors_of(term):
        if isinstance(factor, exp | Exponential) and factor.free_symbols:
            exponent += factor.args[0]
        elif factor.is_Pow and factor.base.is_number and factor.base.is_positive and factor.exp.free_symbols:
            exponent += factor.exp * log(factor.base)
        else:
            scale *= factor
    return scale, exponent


def _two_exponentials(base: Any) -> tuple[Any, Any, Any, Any] | None:
    """(a, u, b, v) such that `base` is a*exp(u) + b*exp(v), with u = 0 if either exponent is."""
    if not base.is_Add:
        return None
    scales: dict[Any, Any] = {}
    for scale, exponent in map(_exponential, base.args):
        scales[exponent] = scales.get(exponent, 0) + scale
    if len(scales) != 2:
        return None
    (u, a), (v, b) = sorted(scales.items(), key=lambda item: item[0] != 0)
    return a, u, b, v


def _vanishing(base: Any) -> tuple[Any, Any] | None:
    """(c, w) such that `base` is c*(exp(w) - 1)."""
    if isinstance(base, cfunctions.expm1):
        return sympy.S.One, base.args[0]
    if isinstance(base, sympy.sinh):
        return exp(-base.args[0]) / 2, 2 * base.args[0]
    if isinstance(base, sympy.tanh):
        return Logistic(-2 * base.args[0]), 2 * base.args[0]
    if (parts := _two_exponentials(base)) is None:
        return None
    a, u, b, v = parts
    ratio = -b / a if (b / a).is_number else sympy.factor_terms(-b) / sympy.factor_terms(a)
    return (-a * exp(u), v - u + log(ratio)) if ratio.is_number and ratio.is_positive else None


class _Product:
    """The factors of a product, as whole powers of bases, while they are paired off."""

    def __init__(self, factors: list[tuple[Any, Any]], states: Collection[Symbol]) -> None:
        self.states = states
        self.powers: dict[Any, Any] = {}
        for base, power in factors:
            self._multiply(base, power)

    def stabilized(self) -> Any:
        for base in list(self.powers):
            if vanishing := _vanishing(base):
                self._cancel_root(base, *vanishing)
        for base, power in list(self.powers.items()):
            if power < 0:
                self._saturate(base, power)
        self._absorb_extreme_coefficient()
        self._multiply_decimals()
        return Mul(*(base**power for base, power in self.powers.items()))

    def _multiply(self, base: Any, power: Any) -> None:
        reciprocal = {sympy.coth: sympy.tanh, sympy.csch: sympy.sinh}.get(type(base))
        if reciprocal:
            base, power = reciprocal(*base.args), -power
        for inner, inner_power in map(_base_and_power, factors_of(base)):
            self.powers[inner] = self.powers.get(inner, 0) + inner_power * power

    def _cancel_root(self, base: Any, scale: Any, root: Any) -> None:
        """Write c*(exp(w) - 1) as c*w/B(w), if the other side of the fraction vanishes where w does."""
        zeros, rest = _zeros(root)
        while self.powers[base]:
            side = 1 if self.powers[base] > 0 else -1
            others = [zero for other in self._opposite(side) for zero in _zeros_of_factor(other)]
            if not any(_quotient(other, zero, self.states) is not None for other in others for zero in zeros):
                return
            self._multiply(base, -side)
            self._multiply(rest, side)
            clean_root = Mul(rest, *(self._cancelled(zero, side) for zero in zeros))
            if isinstance(base, sympy.tanh):
                # Here c and B(w) both underflow for large w, though their ratio is tame.
                self._multiply(2 * Bernoulli(clean_root) + clean_root, -side)
            else:
                self._multiply(scale / Bernoulli(clean_root), side)
                self._absorb_exponential(Bernoulli(clean_root), root, side)

    def _opposite(self, side: int) -> list[Any]:
        return [base for base, power in self.powers.items() if power * side < 0]

    def _cancelled(self, zero: Any, side: int) -> Any:
        """Put `zero` on one side, less what cancels. Return it as typed, which is free of rounding."""
        for other in self._opposite(side):
            if (quotient := _quotient(other, zero, self.states)) is not None:
                self._multiply(other, side)
                self._multiply(quotient, -side)
                return other / quotient if quotient.is_number and zero.has(sympy.Float) else zero
        self._multiply(zero, side)
        return zero

    def _absorb_exponential(self, function: Any, root: Any, side: int) -> None:
        """exp(w) B(w) is B(-w), and exp(w) logistic(-w) is logistic(w). Neither of those overflows."""
        for base, power in list(self.powers.items()):
            grows = side < 0 < power and isinstance(base, exp | Exponential)
            if grows and (shift := root - base.args[0]).is_number:
                self._multiply(base, -1)
                self._multiply(function, -1)
                self._multiply(function.func(-function.args[0]) * exp(-shift), 1)
                return

    def _saturate(self, base: Any, power: Any) -> None:
        if isinstance(base, sympy.cosh):
            self._multiply(base, -power)
            self._multiply(sympy.sech(*base.args), -power)
        if (parts := _two_exponentials(base)) is None or _vanishing(base):
            return
        a, u, b, v = parts
        if not self._cancels(u):
            a, u, b, v = b, v, a, u
        if not self._cancels(u):
            # With nothing to cancel it, exp(-u) would overflow where the plain formula gives 0.
            return
        self._multiply(base, -power)
        self._multiply(exp(u), power)
        if (b / a).is_number:
            exponent, remainder = v - u + log(b / a), a
        else:
            coefficient = abs(b.as_coeff_Mul()[0])
            exponent = v - u + log(coefficient)
            remainder = a * Logistic(-exponent) + b / coefficient * Logistic(exponent)
        self._multiply(remainder, power)
        for _ in range(-power):
            self._multiply(Logistic(-exponent), 1)
            self._absorb_exponential(Logistic(-exponent), exponent, -1)

    def _cancels(self, exponent: Any) -> bool:
        """Whether a division by exp(exponent) would leave no exponential behind."""
        above = [base.args[0] for base in self._opposite(-1) if isinstance(base, exp)]
        return any((exponent - other).is_number for other in (0, *above))

    def _absorb_extreme_coefficient(self) -> None:
        numbers = [
            base for base in self.powers if base.is_Float or (isinstance(base, exp) and base.is_number)
        ]
        exponentials = [base for base in self.powers if isinstance(base, exp) and not base.is_number]
        coefficient = Mul(*(base ** self.powers[base] for base in numbers))
        if numbers and exponentials and abs(log(abs(coefficient))) > _LARGEST_LOOSE_EXPONENT:
            # Which of them the coefficient came from is lost, so it goes back into their product.
            exponent = Add(*(base.args[0] * self.powers[base] for base in exponentials))
            for base in (*numbers, *exponentials):
                del self.powers[base]
            self._multiply(sympy.sign(coefficient), 1)
            self._multiply(Exponential(exponent + log(abs(coefficient))), 1)

    def _multiply_decimals(self) -> None:
        """Exactly, so that 0.01 over 1/10 is 0.1, and rates that are equal on paper get equal graphs."""
        numbers = [base for base in self.powers if base.is_Number]
        if any(base.is_Float for base in numbers) and all(1e-100 < abs(base) < 1e100 for base in numbers):
            exact = {base: sympy.Rational(repr(float(base))) if base.is_Float else base for base in numbers}
            self._multiply(sympy.Float(Mul(*(exact[base] ** self.powers.pop(base) for base in numbers))), 1)


def _zeros(root: Any) -> tuple[list[Any], Any]:
    """The factors of `root` that can vanish, each as often as it occurs, and the product of the others."""
    zeros, rest = [], sympy.S.One
    for base, power in map(_base_and_power, factors_of(sympy.factor_terms(root))):
        if power > 0 and base.free_symbols:
            zeros += [base] * int(power)
        else:
            rest *= base**power
    return zeros, rest


def _zeros_of_factor(factor: Any) -> list[Any]:
    vanishing = _vanishing(factor)
    return _zeros(vanishing[1])[0] if vanishing else [factor]


def _quotient(factor: Any, zero: Any, states: Collection[Symbol]) -> Any | None:
    """factor/zero, if the division leaves no remainder but the rounding of typed decimals."""
    if factor.free_symbols.isdisjoint(zero.free_symbols):
        return None
    masks = _masks(factor, zero)
    factor, zero = factor.xreplace(masks), zero.xreplace(masks)
    for unknown in sorted(factor.free_symbols & zero.free_symbols, key=lambda x: (x not in states, x.name)):
        slope = zero.diff(unknown)
        if slope.has(unknown) or slope == 0 or not factor.is_polynomial(unknown):
            continue
        root = -zero.subs(unknown, 0) / slope
        # A constant that came back out of an exponential has an absolute error, however small it is.
        reach = 1 / slope if zero.has(sympy.Float) else sympy.S.Zero
        if not _vanishes_at(factor, unknown, root, reach):
            return None
        quotient = factor.diff(unknown)
        if quotient.has(unknown):
            quotient = _synthetic_quotient(factor, unknown, root)
        return (quotient / slope).xreplace({mask: part for part, mask in masks.items()})
    return None


def _masks(factor: Any, zero: Any) -> dict[Any, Any]:
    """A symbol for each function. The rest is rational, so what holds at random points holds everywhere."""
    parts = factor.atoms(Application, sympy.Pow) | zero.atoms(Application, sympy.Pow)
    opaque = [
        part
        for part in sympy.ordered(parts)
        if part.free_symbols
        and not (part.is_Pow and part.exp.is_Integer and (part.exp < 0 or not zero.has(part)))
    ]
    return {part: sympy.Dummy(f"mask{index}") for index, part in enumerate(opaque)}


def _synthetic_quotient(polynomial: Expr, unknown: Any, root: Expr) -> Any:
    """The polynomial over (unknown - root), without the remainder."""
    quotient = carried = sympy.S.Zero
    for coefficient in sympy.Poly(polynomial, unknown).all_coeffs()[:-1]:
        carried = carried * root + coefficient
        quotient = quotient * unknown + carried
    return quotient


def _vanishes_at(factor: Any, unknown: Any, root: Any, reach: Any) -> bool:
    """Whether `factor` is zero at `root`, but for rounding on the scale of its terms within `reach` of it."""
    draws = random.Random(0)
    names = sorted(factor.free_symbols | root.free_symbols | reach.free_symbols, key=lambda x: x.name)
    for _ in range(2):
        point = {name: sympy.Float(draws.uniform(0.5, 1.5), 30) for name in names}
        nearby = point | {unknown: _size(root, point) + _size(reach, point)}
        remainder = factor.xreplace(point | {unknown: root.xreplace(point)}).evalf(30)
        if not (remainder.is_finite and abs(remainder) <= _SAME_ROOT * _size(factor, nearby)):
            return False
    return True


def _size(expression: Any, point: dict[Any, Any]) -> Any:
    """The magnitude that an expression would have if none of its terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*(_size(arg, point) for arg in expression.args))
    return abs(expression.xreplace(point).evalf(30))
