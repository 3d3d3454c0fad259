"""The columns of insurance contracts: times in whole steps, and cells that may be empty."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from riskmlmc.checks import InputError
from riskmlmc.io.policies.in_bulk import as_objects
from riskmlmc.io.policies.in_force import Figures, to_whole_years
from riskmlmc.io.tables.sheets import Cells
from riskmlmc.io.tables.table import Table
from riskmlmc.numerics.arrays import Flags, Floats, distinct_rows
from riskmlmc.payoffs.life.policy_years import FREQUENCIES, NEARNESS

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
    if name == "duration":  # A policy that has been issued must not be sold again.
        steps = to_whole_years(name, years * frequency) / frequency
        return np.where((years > 0) & (steps == 0), np.maximum(years, 2 * NEARNESS), steps)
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
