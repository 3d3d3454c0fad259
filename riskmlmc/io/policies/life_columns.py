"""The columns of insurance contracts: times in steps, premiums, expenses and second lives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riskmlmc.checks import InputError
from riskmlmc.io.policies.columns import EXPENSE_COLUMNS
from riskmlmc.io.policies.in_bulk import as_objects
from riskmlmc.io.policies.in_force import Figures, to_whole_years
from riskmlmc.io.tables.sheets import Cells
from riskmlmc.io.tables.table import Table
from riskmlmc.numerics.arrays import Flags, Floats, distinct_rows
from riskmlmc.payoffs.life.expenses import NO_EXPENSES
from riskmlmc.payoffs.life.policy_years import FREQUENCIES
from riskmlmc.payoffs.life.premiums import PremiumTable

# Arguments whose cells may be empty, and what that means.
MAY_BE_EMPTY = {"second_age": None, "premium_term": None}


def steps_a_year(figures: Figures, fixed: Mapping[str, Any], count: int) -> Floats:
    """Each row's frequency, or 1 where that is not a sound one."""
    usual = fixed.get("frequency", 1)
    steps = np.full(count, usual if usual in FREQUENCIES else 1.0, np.float64)
    if own := figures.get("frequency"):
        steps = np.where(own.filled, own.values, steps)
    return np.where(np.isin(steps, FREQUENCIES), steps, 1.0)


def on_steps(name: str, years: Floats, frequency: Floats, figures: Figures) -> Floats:
    """A time to the nearest step, or an exact age to that of the last policy anniversary."""
    if name != "age":
        return to_whole_years(name, years * frequency) / frequency
    if (own := figures.get("duration")) is None:
        return to_whole_years(name, years)
    elapsed = np.nan_to_num(own.values).clip(0)
    since = elapsed - np.floor(on_steps("duration", elapsed, frequency, figures))
    return to_whole_years(name, years - since * (frequency > 1) + 1e-9)


def with_gaps(values: Cells, gaps: Flags, filler: Any) -> Cells:
    """The values with something else in these rows. Equal numbers share an object."""
    if isinstance(filler, int | float) and not isinstance(filler, bool):
        return np.where(gaps, filler, values)
    if values.dtype != object:
        distinct, places = np.unique(values, return_inverse=True)
        values = distinct.astype(object)[places]
    return np.where(gaps, as_objects([filler]), values)


def each_distinct(
    table: Table, rows: Flags, keys: list[Any], column: int | None, build: Callable[[int], Any]
) -> Cells:
    """``build(row)`` for one of the rows with each set of keys. An error is a fault of them all."""
    numbers, found = np.flatnonzero(rows), np.empty(len(rows), object)
    firsts, like = distinct_rows([own[numbers] for own in keys])
    built, problems = np.empty(len(firsts), object), dict[int, str]()
    for place, row in enumerate(numbers[firsts].tolist()):
        try:
            built[place] = build(row)
        except InputError as error:
            problems[place] = str(error)
    places = np.full(len(rows), -1)
    found[numbers], places[numbers] = built[like], like
    table.fault(np.isin(places, list(problems)), column, lambda row: problems[places[row]])
    return found


def expenses_of(table: Table, figures: Figures, rows: Flags, usual: Any) -> Cells | None:
    """Each row's `Expenses`, if columns give a part of them. An empty cell keeps the `usual`."""
    own = {n: figures[n] for n in EXPENSE_COLUMNS if n in figures and figures[n].filled[rows].any()}
    if not own:
        return None
    for figure in own.values() if usual is None else ():
        problem = "the cell is empty, unlike in other rows. Fill it, or give expenses in defaults="
        table.fault(rows & ~figure.filled, figure.column, problem)

    def build(row: int) -> Any:
        filled = {EXPENSE_COLUMNS[n]: f.values.item(row) for n, f in own.items() if f.filled[row]}
        return replace(usual or NO_EXPENSES, **filled)

    keys = [np.where(figure.filled, figure.values, np.nan) for figure in own.values()]
    return each_distinct(table, rows, keys, next(iter(own.values())).column, build)


def tabled_premiums(
    table: Table, premiums: PremiumTable, arguments: Mapping[str, Any], rows: Flags
) -> Floats:
    """Each row's yearly premium from a table of rates, as `Assurance` would find it."""
    sums, ages, terms, durations = (
        np.broadcast_to(np.asarray(arguments.get(name), np.float64), len(rows))
        for name in ("sum_assured", "age", "term", "duration")
    )
    elapsed = np.nan_to_num(durations).clip(0)
    ages, terms = ages - np.floor(elapsed), terms + elapsed
    table.fault(rows & np.isnan(ages), None, "a premium from a table needs an age")

    def rate(row: int) -> float:
        return premiums.rate(ages[row], None if np.isnan(terms[row]) else terms[row])

    sound = rows & ~table.faulty
    rates = each_distinct(table, sound, [ages, terms], None, rate) if sound.any() else np.nan
    return np.asarray(premiums.yearly(sums * np.asarray(rates, np.float64)))
