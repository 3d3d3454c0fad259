"""Read a file of scenarios into a DataFrame."""

import os
from collections.abc import Collection
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from riskmlmc import checks
from riskmlmc.checks import InputError
from riskmlmc.io.external.scenario_table import must_stay_text, whole_if_all_are
from riskmlmc.io.tables import layouts
from riskmlmc.io.tables.headers import header_of
from riskmlmc.io.tables.sheets import Cell, Sheet, text_of
from riskmlmc.io.tables.table import Table
from riskmlmc.io.tables.workbook import Source, Workbook

if TYPE_CHECKING:
    import pandas as pd


def read_scenarios(
    source: Source,
    ignore: Collection[str],
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> "pd.DataFrame":
    """A file's table. A column is one of numbers if most of its cells are. No unit is applied."""
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        raise checks.refuse("scenarios", source, "a DataFrame, or the path of a file")
    table, columns = _under_header(Workbook(source, encoding).sheet(sheet), decimal), []
    for number, column in enumerate(table.columns):
        cells, name = column.cells[table.live], table.names[number]
        is_numeric = 2 * column.is_number[table.live].sum() > column.filled[table.live].sum()
        if is_numeric and not must_stay_text(name, cells, ignore):
            values = column.numbers(None, Fraction(1))
            is_empty = np.isnan(values) & (column.dashes | ~column.filled)
            table.fault(is_empty, number, "it has no value")
            table.use(number, "numbers")
            columns.append(whole_if_all_are(values[table.live]))
        else:
            column.refuse_errors()
            table.use(number, "text")
            columns.append(np.array(list(map(text_of, cells))))
    table.close(f"{table.live.sum():,} scenarios")
    return pd.DataFrame(dict(enumerate(columns))).set_axis(table.names, axis=1)


def _under_header(sheet: Sheet, decimal: str | None) -> Table:
    """The header is the row above the first that has numbers, or above a row of units."""
    cells = sheet.cells[: layouts.TOP_ROWS]
    for first, row in enumerate(cells):
        numbers = sum(cell != "" and layouts.is_number(cell) for cell in row)
        is_under_names = first > 0 and (cells[first - 1] != "").all()
        is_data = 2 * numbers >= len(row) or (numbers and is_under_names)
        # A Parquet file's rows are numbered from 0, below names that may be numbers.
        if sheet.rows[first] == 0 or (sheet.rows[first] > 0 and is_data):
            top = first - 1 - (first > 1 and all(map(_is_a_unit, cells[first - 1])))
            if top < 0 or (cells[top] != "").sum() < max(len(row) - 1, 1):
                break
            return layouts.with_header(sheet, top, first, decimal)
    raise InputError(f"{sheet.source}: found no table of numbers under a row of column names")


def _is_a_unit(cell: Cell) -> bool:
    text = text_of(cell).strip("-()[]")
    return not text or header_of(f"({text})").is_only_a_unit
