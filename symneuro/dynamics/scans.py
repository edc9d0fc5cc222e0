"""One cell at each value of a parameter. The values run as the lanes of one sweep."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symneuro.declaration.expressions import name_of
from symneuro.declaration.model import Model
from symneuro.declaration.values import Reals, finite_array
from symneuro.dynamics.spans import settled, single
from symneuro.errors import SymneuroError, unknown, warn
from symneuro.simulation.progress import progress_bar
from symneuro.simulation.run import Run
from symneuro.simulation.sweep_batch import run_batch
from symneuro.simulation.sweep_design import design_of

if TYPE_CHECKING:
    from sympy import Symbol


def described_scan(parameter: str, values: Reals, failures: Mapping[float, str]) -> str:
    failed = f", of which {len(failures)} failed" if failures else ""
    return f"{len(values)} values of {parameter}{failed}"


@dataclass(frozen=True, eq=False)
class Scan:
    model: Model
    parameter: str
    values: Reals
    settings: dict[str, Any]
    failures: dict[float, str]

    @classmethod
    def of(cls, model: Model, parameter: Symbol | str, values: object, options: Mapping[str, Any]) -> Scan:
        settings, name = single(model, settled(model, options)), name_of(parameter)
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters.names)
        numbers = finite_array(values, f"The values of {name}")
        if numbers.ndim != 1:
            raise SymneuroError(f"The values of {name} must be a list, such as numpy.linspace(0, 1, 200).")
        return cls(model, name, numbers, settings, {})

    def run(
        self, model: Model, read: Callable[[Run], Any], values: Any = None, **settings: Any
    ) -> dict[float, Any]:
        """What `read` makes of each value's run. Unlike those of `sweep`, results may differ in length."""
        found: dict[float, Any] = {}
        doubts: list[tuple[float, str]] = []

        def keep(run: Run) -> int:
            value = float(run.settings["parameters"][self.parameter])
            try:
                found[value] = read(run)
            except SymneuroError as error:
                self.failures[value] = str(error)
            return 0

        chosen, settings = np.unique(self.values if values is None else values), self.settings | settings
        with progress_bar(model.name, len(chosen), shown=settings.pop("progress", True)) as report:
            design = design_of(model, {self.parameter: chosen}, settings)
            for points in design.batches():
                table = run_batch(design, keep, points)
                reasons = zip(chosen[points].tolist(), table.reasons, strict=True)
                self.failures.update({value: str(reason) for value, reason in reasons if reason})
                doubts += [(chosen[points[row]], text) for row, text in table.warnings.items()]
                report(points[-1] + 1)
        for value, text in sorted(doubts)[:1]:
            warn(f"{len(doubts):,} of the values gave warnings. At {self.parameter} = {value:g}: {text}")
        return found

    def checked_failures(self, found: Mapping[float, Any]) -> dict[float, str]:
        for value, reason in sorted(self.failures.items())[:1]:
            first = f"The first is {self.parameter} = {value:g}: {reason}"
            if not found:
                raise SymneuroError(f"Every value failed. {first}")
            warn(f"{len(self.failures):,} of {len(self.values):,} values failed; see `failures`. {first}")
        return self.failures

    def columns(self, label: str, found: Mapping[float, Reals]) -> tuple[Reals, ...]:
        """The points of a diagram, in the order of the values."""
        points = tuple(found.get(value, np.zeros(0)) for value in self.values)
        if found and not any(map(len, points)):
            warn(f"The diagram is empty: no value gave a point ({label}). Try others, or raise duration.")
        return points
