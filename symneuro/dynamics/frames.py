"""Keep tangent vectors orthonormal: inside the kernel, or between runs."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symneuro.compiler.graph import TIME, ZERO, Node, make, ordered, select, total
from symneuro.declaration.model import Model
from symneuro.declaration.network import Network
from symneuro.declaration.values import Reals
from symneuro.dynamics.draft import Jump
from symneuro.dynamics.tangent import Tangent

SHORTEST, LONGEST, DIVERGENCE = "shortest interval", "longest interval", "summed divergence"
ADAPTIVE_STRAIN = 3.0
"""An adaptive step controls a direction only while it has not shrunk by much more than exp(-this)."""

# What is left of a vector beside the earlier ones is rounding, if it is less than this share of it.
_COLLAPSED = 1e-13


@dataclass(frozen=True, eq=False)
class Framed:
    """A tangent system that is ready to run.

    Attributes:
        vectors: The names of each vector's components.
        free: Which components may start from any value. The others perturb timers.
        sums: The states that sum each vector's growth, or none if the kernel leaves the vectors alone.
        work: Roughly, the operations of one node in one step.
        count: The number of vectors. A network's nodes hold only one, and run once for each.
        copies: How many of those runs lie side by side in the network.
    """

    model: Model | Network
    tangent: Tangent
    vectors: list[list[str]]
    free: list[bool]
    sums: list[str]
    work: int
    count: int
    copies: int = 1


def framed(tangent: Tangent, *, in_kernel: bool, joined: bool = False) -> Framed:
    """With `joined`, all the vectors are the parts of one, such as its real and its imaginary part."""
    vectors = [list(vector.values()) for vector in tangent.vectors]
    delays = [tangent.delays[k : k + 1] for k in range(len(vectors))]
    free = [state in tangent.system.slopes for state in tangent.moving]
    if joined:
        vectors, delays = [[part for vector in vectors for part in vector]], [tangent.delays]
        free *= len(tangent.vectors)
    tangent.jumps = {name: jump for name, jump in tangent.jumps.items() if jump.reset}
    sums = _orthonormalize(tangent, vectors, delays) if in_kernel else []
    work = len(ordered(tangent.slopes.values())) * (1 if tangent.discrete else 4)
    names = [list(map(tangent.name, vector)) for vector in vectors]
    return Framed(tangent.declared(), tangent, names, free, list(map(tangent.name, sums)), work, len(names))


def _orthonormalize(tangent: Tangent, vectors: list[list[Node]], delays: list[list[Node]]) -> list[Node]:
    """A map does it in each step. A flow does it in an event, whose interval follows the strain."""
    sums = [tangent.state(f"growth {k}") for k in range(len(vectors))]
    states = [vector + carried for vector, carried in zip(vectors, delays, strict=True)]
    old = [[tangent.slopes[part] for part in row] for row in states] if tangent.discrete else states
    new, growths = _gram_schmidt(old, len(vectors[0]))
    changes = {
        part: value
        for row, values in zip(states, new, strict=True)
        for part, value in zip(row, values, strict=True)
    } | {summed: summed + growth for summed, growth in zip(sums, growths, strict=True)}
    if tangent.discrete:
        tangent.slopes |= changes
        return sums
    shortest, longest = tangent.parameter(SHORTEST, 1.0), tangent.parameter(LONGEST, 1.0)
    interval, due = tangent.state("interval", shortest), tangent.state("due", TIME + shortest)
    strain = functools.reduce(lambda a, b: make("maximum", a, b), (make("absolute", one) for one in growths))
    factor = ADAPTIVE_STRAIN / make("maximum", strain, ADAPTIVE_STRAIN / 1.3)
    following = make("minimum", make("maximum", interval * factor, shortest), longest)
    # Falling due a hair before the end of a fixed step saves the search for that moment.
    changes |= {interval: following, due: (TIME + following) * (1 - 4e-16)}
    tangent.jumps["orthonormalise"] = Jump(TIME - due, changes)
    return sums


def _gram_schmidt(vectors: Sequence[Sequence[Node]], measured: int) -> tuple[list[list[Node]], list[Node]]:
    """Unit vectors and the logarithms of their lengths, over the first `measured` components.

    A vector that has collapsed becomes zero, and stays so.
    """

    def dot(one: Sequence[Node], other: Sequence[Node]) -> Node:
        return total(one[k] * other[k] for k in range(measured))

    units: list[list[Node]] = []
    growths = []
    for vector in vectors:
        rest = list(vector)
        for unit in units:
            share = dot(rest, unit)
            rest = [part - share * along for part, along in zip(rest, unit, strict=True)]
        square = dot(rest, rest)
        collapsed = square <= (_COLLAPSED**2 * dot(vector, vector) if units else ZERO)
        scale = select(collapsed, 0, 1 / make("sqrt", square))
        units.append([part * scale for part in rest])
        growths.append(select(collapsed, 0, make("log", square) / 2))
    return units, growths


def orthonormal(vectors: Reals) -> tuple[Reals, Reals]:
    """The same for the columns of stacked matrices. One that has collapsed has grown by -inf."""
    units, triangle = np.linalg.qr(vectors)
    lengths = np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))
    alive = lengths > _COLLAPSED * np.abs(vectors).max(axis=-2)
    return units * alive[..., None, :], np.log(lengths, out=np.full_like(lengths, -np.inf), where=alive)
