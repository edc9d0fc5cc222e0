"""What every method of reconstruction returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from symneuro.declaration.values import Reals

FreeScale = Literal["none", "row", "column"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction:
    """A network as estimated from data.

    Attributes:
        nodes: The names of the nodes.
        weights: `weights[i, j]` is the effect of node j on node i, or NaN where the data cannot tell.
        method: The name of the method, as in "rates, single index".
        free_scale: "row" or "column" if the data fix each of those only up to a factor, else "none".
        signed: Whether a weight's sign tells excitation from inhibition. If not, weights are strengths.
        self_links: Whether the diagonal is estimated. If not, it holds 0, and NaN as error and p-value.
        errors: The standard error of each weight, where the method gives one.
        p_values: Of the hypothesis that a link is absent, where the method has a test.
        correction: How the p-values were corrected for the number of tests: "none", "holm" or "fdr".
        cautions: The warnings that came with the result.
    """

    nodes: tuple[str, ...]
    weights: Reals
    method: str
    free_scale: FreeScale
    signed: bool
    self_links: bool
    errors: Reals | None = None
    p_values: Reals | None = None
    correction: str = "none"
    cautions: tuple[str, ...] = ()

    def _node_columns(self) -> dict[str, Reals]:
        """What the method also knows of each node, by the heading of its column in the printed table."""
        return {}
