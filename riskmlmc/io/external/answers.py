"""Read the losses that a user's system gives back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskmlmc import checks
from riskmlmc.checks import InputError
from riskmlmc.io.external.settings import Settings
from riskmlmc.io.tables import layouts
from riskmlmc.io.tables.headers import Header, header_of, size_of
from riskmlmc.io.tables.table import Table
from riskmlmc.io.tables.units import Dimension
from riskmlmc.io.tables.workbook import Workbook
from riskmlmc.numerics.arrays import Floats

NAMES = {
    "run": ("run", "runid", "runno", "runnumber"),
    "loss": ("loss", "meanloss", "losses"),
    "nav": ("nav", "netassetvalue", "ownfunds", "basicownfunds", "availablecapital"),
    # A file that repeats these from the request has them checked.
    "seed": ("seed",),
    "inner_paths": ("innerpaths",),
    "scenario": ("scenario",),
}
ECHOES = "seed", "inner_paths", "scenario"
DIMENSIONS: dict[str, Dimension] = {"loss": "amount", "nav": "amount"}
_QUANTITIES = {key: name for name, keys in NAMES.items() for key in keys}


@dataclass(frozen=True, eq=False)
class Answers:
    """One file's rows that have a run's number. A loss is NaN where it is not a finite number.

    Attributes
    ----------
    echoes
        The numbers in those of `ECHOES` that the file has.
    faults
        What is wrong with its cells, if anything.
    """

    source: str
    runs: Floats
    losses: Floats
    echoes: dict[str, Floats]
    faults: str


def read_answers(
    source: Any,
    settings: Settings,
    factors: Collection[str],
    columns: Mapping[str, Any],
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Answers:
    """Net asset values become losses. A column that is one of the `factors` is no answer."""
    checks.known_arguments(columns, NAMES)
    given = {header_of(str(own)).key for own in columns.values()}

    def is_known(header: Header) -> bool:
        return header.key in given or header.named_in(_QUANTITIES, DIMENSIONS) is not None

    source = source.to_frame() if hasattr(source, "to_frame") else source
    table = layouts.under_names(Workbook(source, encoding).sheet(sheet), is_known, decimal)
    found = _columns(table, columns, factors)
    kind = next(
        (name for name in (*columns, *DIMENSIONS) if name in DIMENSIONS and name in found), None
    )
    if "run" not in found or kind is None:
        wanted = "'run'" if "run" not in found else "'loss' or 'nav'"
        there = ", ".join(map(table.shown, range(min(len(table.names), 30))))
        raise table.error(
            f"there is no column {wanted}, only {there}. Name one with columns=", "columns"
        )
    runs, losses = (
        _numbers(table, found["run"], "run"),
        _amounts(table, found[kind], kind, settings),
    )
    table.fault(np.isnan(runs), found["run"], "it has no run's number")
    echoes = {name: table.columns[found[name]].bare for name in ECHOES if name in found}
    losses[table.faulty | ~np.isfinite(losses)] = np.nan
    rows, faults = table.live & ~np.isnan(runs), ""
    try:
        table.close(f"{rows.sum():,} answers")
    except InputError as error:
        faults = str(error)
    echoes = {name: own[rows] for name, own in echoes.items()}
    return Answers(table.source, runs[rows], losses[rows], echoes, faults)


def _columns(table: Table, chosen: Mapping[str, Any], factors: Collection[str]) -> dict[str, int]:
    found = {name: table.column(own, "columns") for name, own in chosen.items()}
    meanings = [
        None if name in factors and name != "loss" else header.named_in(_QUANTITIES, DIMENSIONS)
        for name, header in zip(table.names, table.headers, strict=True)
    ]
    for name in NAMES.keys() - found.keys():
        fitting = [n for n, own in enumerate(meanings) if own == name and n not in found.values()]
        if fitting and not (name in DIMENSIONS and DIMENSIONS.keys() & chosen.keys()):
            found[name] = table.one_of(fitting, name, "columns")
    return found


def _numbers(table: Table, column: int, name: str) -> Floats:
    header, dimension = table.headers[column], DIMENSIONS.get(name)
    size = size_of(header.units if dimension else (), dimension)
    if size is None:
        raise table.error(f"the unit of {table.shown(column)!r} is not that of an amount")
    table.use(column, name, "" if size == 1 else f"times {float(size):g}")
    return table.columns[column].numbers(dimension, size)


def _amounts(table: Table, column: int, kind: str, settings: Settings) -> Floats:
    amounts = _numbers(table, column, kind)
    if kind == "loss":
        return amounts
    if settings.available_capital is None:
        raise table.error(
            "it has net asset values, but the run was started without available_capital=. Give a "
            "column 'loss' instead: today's net asset value, less the discounted one at the horizon"
        )
    return settings.available_capital - settings.discount * amounts
