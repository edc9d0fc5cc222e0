"""`symneuro sweep`."""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from symneuro.cli.options import (
    Request,
    assembled,
    json_option,
    model_options,
    names_in,
    output_file,
    plot_option,
)
from symneuro.cli.output import print_blocks, print_json, save_plot, table, tell
from symneuro.cli.program import INTERRUPTED
from symneuro.errors import SymneuroError, unknown

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray

    from symneuro.declaration.model import Model
    from symneuro.simulation.run import Run

_OF_EVENTS, _OF_SAMPLES = ("rate", "count"), ("mean", "std", "min", "max")
_MOST_VALUES, _MOST_ROWS = 10**7, 60


@click.command()
@model_options
@click.option(
    "--vary",
    metavar="NAME=START:STOP:COUNT",
    multiple=True,
    required=True,
    help="A parameter, a coupling's strength, a state's start, or seed. Also NAME=A,B,C. Repeatable.",
)
@click.option(
    "--measure",
    metavar="KIND:NAME",
    multiple=True,
    help="rate or count of an event; final of a state; mean, std, min or max of a variable. Repeatable. "
    "By default, each event's rate and each state's final value.",
)
@click.option("--method", metavar="NAME", help="As for simulate.")
@click.option(
    "--tolerance", type=float, metavar="ERROR", help="Adapt the step to this error, in place of --dt."
)
@click.option("--sample", type=float, metavar="TIME", help="The time between samples. By default, the step.")
@click.option("--network", metavar="GRAPH", help="As for simulate.")
@click.option("--couple", metavar="COUPLING", multiple=True, help="As for simulate.")
@click.option(
    "--shared-noise", is_flag=True, help="All nodes get one noise. Noisy single cells run faster so."
)
@click.option("--workers", type=click.IntRange(1, 256), metavar="N", help="Use N processes of this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    callback=output_file(".nc"),
    help="Save points to this .nc file as they arrive. If it exists, go on from it.",
)
@plot_option
@json_option
def sweep(
    request: Request,
    vary: tuple[str, ...],
    measure: tuple[str, ...],
    network: str | None,
    couple: tuple[str, ...],
    workers: int | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run a model at every point of a grid, here or on a cluster.

    Rates are per unit of the model's time. Ctrl-C keeps what there is so far.

    \b
    Examples:
      symneuro sweep hodgkin_huxley --vary I=0:20:41 --plot rates.png
      symneuro sweep izhikevich --vary I=0:20:100 --vary d=1:8:100 -o map.nc --scheduler tcp://HOST:8786
      symneuro sweep rulkov --network ring:8 --couple x=0 --vary diffusive.strength=0:0.1:11 --measure std:x
    """
    if workers and options["scheduler"] is not None:
        raise SymneuroError("--workers starts processes here, and --scheduler uses others. Leave one out.")
    grid = _grid(vary)
    if plot and sum(len(values) > 1 for values in grid.values()) > 2:
        raise SymneuroError("--plot shows one or two axes. Vary fewer names, or save the sweep with -o.")

    import xarray

    from symneuro.declaration.network import cell_of
    from symneuro.io.sweeps import SweepFile
    from symneuro.simulation.sweep import sweep as run_sweep
    from symneuro.simulation.sweep_table import NOT_RUN

    drawn_before = SweepFile(output).seed if output and request.seed is None else None
    model, draws = assembled(
        request if drawn_before is None else replace(request, seed=drawn_before), network, couple
    )
    arguments, measures = request.arguments(draws), Measures.of(cell_of(model), names_in(measure))
    if "seed" in grid and draws.used and request.seed is None:
        raise SymneuroError("With --vary seed, random values need a seed of their own. Add --seed 0.")
    if "seed" in grid and (draws.used or request.seed is None):
        arguments["seed"] = None
    with _pool(workers) as executor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The sweep was interrupted")
        result = run_sweep(
            model,
            grid,
            measures,
            executor=executor,
            output=output,
            record=measures.recorded,
            **arguments,
            **options,
        )
    found = result if isinstance(result, xarray.Dataset) else result.to_dataset(promote_attrs=True)
    (reasons,) = (
        one.values
        for name, one in found.coords.items()
        if str(name).rstrip("_") == "failure" and name not in grid
    )
    if left := int((reasons == NOT_RUN).sum()):
        tell(f"Interrupted with {left:,} points left.{' Run it again to go on.' if output else ''}")
    if output and output.exists():
        tell(f"Wrote {output}")
    if plot:
        from symneuro.plot import sweeps

        save_plot(sweeps.sweep(found), plot)
    seed = draws.seed if draws.used else found.attrs.get("seed")
    if as_json:
        print_json(_as_dict(found, reasons, seed))
    else:
        print_blocks(*_as_blocks(found, reasons, seed))
    if left:
        raise click.exceptions.Exit(INTERRUPTED)


def _grid(texts: tuple[str, ...]) -> dict[str, Any]:
    grid = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if name in grid:
            raise SymneuroError(f"--vary {name} is given twice. Leave one out.")
        try:
            grid[name] = _values(values.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise SymneuroError(
                f"Cannot read --vary {text!r:.80}. Write NAME=START:STOP:COUNT, with finite ends and a whole "
                f"count from 2 to {_MOST_VALUES:,}, as in I=0:20:41, or list the values, as in I=0,5,10."
            ) from None
    return grid


def _values(text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return [int(part) if part.strip().isdecimal() else float(part) for part in text.split(",")]
    start, stop, count = map(float, text.split(":"))
    fewest = 1 if start == stop else 2
    if not (math.isfinite(stop - start) and count.is_integer() and fewest <= count <= _MOST_VALUES):
        raise ValueError
    return np.linspace(start, stop, int(count))


@dataclass(frozen=True)
class Measures:
    """The function of a run that --measure asks for."""

    wanted: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, cell: Model, texts: list[str]) -> Measures:
        events, states = cell.events.names, cell.equations.names
        known = dict.fromkeys(_OF_EVENTS, ("event", events)) | {"final": ("state", states)}
        known |= dict.fromkeys(_OF_SAMPLES, ("variable", (*states, *cell.observables.names)))
        wanted = []
        for text in texts or [*(f"rate:{name}" for name in events), *(f"final:{name}" for name in states)]:
            kind, colon, name = text.partition(":")
            if not colon:
                raise SymneuroError(
                    f"Cannot read --measure {text!r}. Write KIND:NAME, as in max:{states[0]}."
                )
            if kind not in known:
                raise unknown("kind of measure", kind, known)
            if name not in known[kind][1]:
                raise unknown(known[kind][0], name, known[kind][1])
            wanted.append((kind, name))
        return cls(tuple(dict.fromkeys(wanted)))

    @property
    def recorded(self) -> list[str]:
        return [name for kind, name in self.wanted if kind in _OF_SAMPLES]

    def __call__(self, run: Run) -> dict[str, Any]:
        values = {f"{name}_{kind}": _measured(run, kind, name) for kind, name in self.wanted}
        if run.nodes is None:
            return values
        import xarray

        nodes = {"node": [one if isinstance(one, int) else str(one) for one in run.nodes]}
        return {key: xarray.DataArray(value, nodes, ["node"]) for key, value in values.items()}


def _measured(run: Run, kind: str, name: str) -> Any:
    if kind == "final":
        return run.final[name]
    if kind in _OF_SAMPLES:
        return getattr(run.arrays[name], kind)(axis=0)
    count = len(run.events[name]) if run.nodes is None else run.events[name].counts
    return count if kind == "count" else count / (run._sampling.end - run._sampling.start or math.nan)


@contextmanager
def _pool(workers: int | None) -> Iterator[Executor | None]:
    if workers is None:
        yield None
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve) as pool:
        try:
            yield pool
        finally:
            # After an error or Ctrl-C, nobody waits for the batches that are still running.
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _serve() -> None:
    """A worker leaves Ctrl-C to the command, and ends if that is killed."""
    import multiprocessing
    import signal
    import threading

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


def _as_dict(found: xarray.Dataset, reasons: Any, seed: int | None) -> dict[str, Any]:
    axes = {name: found[name].values for name in found.attrs["swept"]}
    points = itertools.product(*axes.values())
    return {
        "model": found.attrs["model"],
        "axes": axes,
        "nodes": found["node"].values if "node" in found.dims and "node" not in axes else None,
        "values": {name: one.values for name, one in found.data_vars.items()},
        "failures": [
            {"point": dict(zip(axes, point, strict=True)), "reason": reason}
            for point, reason in zip(points, reasons.flat, strict=True)
            if reason
        ],
        "seed": seed,
    }


def _as_blocks(found: xarray.Dataset, reasons: Any, seed: int | None) -> list[str]:
    import numpy as np

    axes, size = found.attrs["swept"], reasons.size
    shown = np.unique(np.linspace(0, size - 1, min(size, _MOST_ROWS)).round().astype(int))
    indices = np.unravel_index(shown, reasons.shape)
    columns = [found[name].values[index] for name, index in zip(axes, indices, strict=True)]
    columns += [one.values.reshape(size, -1)[shown].mean(axis=1) for one in found.data_vars.values()]
    notes = [f"Sweep of {found.attrs['model']}: {size:,} point{'s' * (size > 1)}"]
    notes += [f"{len(shown)} of them are shown (all are in -o and --json)"] * (len(shown) < size)
    notes += ["values are means over the nodes"] * (len(found.dims) > len(axes))
    notes += [f"seed {seed}"] * (seed is not None)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return ["; ".join(notes), table([*axes, *map(str, found.data_vars)], rows)]
