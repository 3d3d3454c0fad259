"""Read the losses that a user's system gives back."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskmlmc import checks
from riskmlmc.checks import InputError
from riskmlmc.io.external.settings import Settings
from riskmlmc.io.tables import layouts
from riskmlmc.io.tables.headers import Header, header_of, size_of
from riskmlmc.io.tables.sheets import text_of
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
STATUS_WORDS = "status", "state", "outcome", "result"
FAILED = re.compile(r"fail|err|abort|crash|time.?out|timed out|cancel|kill|ko$|nok$", re.IGNORECASE)
# A last number that is shorter than this many others is taken to be cut short.
FEWEST_TO_COMPARE = 10
_QUANTITIES = {key: name for name, keys in NAMES.items() for key in keys}


@dataclass(frozen=True, eq=False)
class Answers:
    """One file's rows that have a run's number. A loss is NaN where it is not a finite number.

    Attributes
    ----------
    echoes
        The numbers in those of `ECHOES` that the file has.
    faults, is_numbered
        What is wrong with its cells, if anything, and whether all its rows have a run's number.
    """

    source: str
    runs: Floats
    losses: Floats
    echoes: dict[str, Floats]
    faults: str
    is_numbered: bool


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
    book = Workbook(source, encoding)
    table = layouts.under_names(book.sheet(sheet), is_known, decimal)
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
    is_blank = table.columns[found["run"]].dashes & np.isnan(losses)
    table.leave_out(is_blank, "it has no run and no answer")
    table.fault(np.isnan(runs), found["run"], "it has no run's number")
    _refuse_failures(table, factors)
    if book.text and book.text[-1] not in "\r\n" and found[kind] == len(table.columns) - 1:
        _refuse_a_cut(table, found[kind])
    echoes = {name: table.columns[found[name]].bare for name in ECHOES if name in found}
    losses[table.faulty | ~np.isfinite(losses)] = np.nan
    rows, faults = table.live & ~np.isnan(runs), ""
    try:
        table.close(f"{rows.sum():,} answers")
    except InputError as error:
        faults = str(error)
    echoes = {name: own[rows] for name, own in echoes.items()}
    return Answers(
        table.source, runs[rows], losses[rows], echoes, faults, bool((rows == table.live).all())
    )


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


def _refuse_failures(table: Table, factors: Collection[str]) -> None:
    """A system may write a number for a run that it marks as failed."""
    for number, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
        if header.mentions(STATUS_WORDS) and table.names[number] not in factors:
            has_failed = column.spread(
                [bool(FAILED.match(text_of(own))) for own in column.distinct]
            )
            table.fault(has_failed, number, "the run is marked as failed")


def _refuse_a_cut(table: Table, column: int) -> None:
    """For a text that ends in this column, with no line break."""
    lengths = np.array([len(text_of(own)) for own in table.columns[column].cells])
    if len(lengths) > FEWEST_TO_COMPARE and lengths[-1] < lengths[:-1].min():
        problem = "the file ends within it, so it may be cut short. If not, add a line break"
        table.fault(np.arange(len(lengths)) == len(lengths) - 1, column, problem)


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
