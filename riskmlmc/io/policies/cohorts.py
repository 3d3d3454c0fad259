"""Read the cohorts of a with-profits fund."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any

from riskmlmc import checks
from riskmlmc.io import catalogue
from riskmlmc.io.policies.columns import Layout, quantities
from riskmlmc.io.policies.in_force import bring_to_date
from riskmlmc.io.policies.mortality import TableChoice
from riskmlmc.io.policies.positions import Positions
from riskmlmc.io.policies.products import Products
from riskmlmc.io.policies.read import TEXTS, close, mappings, opened, require_one_currency
from riskmlmc.io.policies.totals import leave_out_totals
from riskmlmc.io.tables.dates import one_date
from riskmlmc.io.tables.workbook import Source
from riskmlmc.payoffs.life.with_profits.fund import Cohort

ARGUMENTS = list(catalogue.parameters(Cohort))
# What else a row may say.
OTHERS = "id", "currency", "duration", "original_term", "issue_date", "maturity_date", "maturity"


def read_cohorts(
    path: Source,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    defaults: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
    date_format: str | None = None,
    units: Mapping[str, str | float] | None = None,
    ignore: Collection[str] = (),
    totals: Collection[int] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Cohort]:
    """Read the `cohorts` of a `WithProfitsFund`, one a row, as `read_policies` reads contracts.

    Parameters
    ----------
    path
        The file or the DataFrame. It has a ``reserve`` for all of a row's policies together, a
        ``guaranteed_rate``, a ``term`` or the dates that give one, and perhaps a ``count``.
    columns, where, defaults, valuation_date, date_format, units, ignore, totals
        As for `read_policies`.
    sheet, decimal, encoding
        The sheet, the decimal mark and the text encoding, where the file leaves them open.

    Returns
    -------
    list of Cohort
        In the rows' order.

    Raises
    ------
    InputError
        If the file cannot be read, or a cell is missing or outside its range.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"Reserve": [400], "Technical rate (%)": [2.5], "Years left": [12]})
    >>> read_cohorts(rows)
    [Cohort(reserve=400.0, guaranteed_rate=0.025, term=12, count=1.0)]
    """
    chosen, wanted, fixed, sizes = mappings(
        columns=columns, where=where, defaults=defaults, units=units
    )
    catalogue.refuse_unknown(chosen, [*ARGUMENTS, *OTHERS])
    catalogue.refuse_unknown(fixed, ARGUMENTS)
    today = checks.optional(one_date)("valuation_date", valuation_date)
    table = opened(path, sheet, encoding, decimal, chosen)
    layout = Layout(table, chosen, ignore, sizes, set(quantities()) - {*ARGUMENTS, *OTHERS})
    leave_out_totals(layout, totals)
    table.keep_where(wanted)
    layout.refuse_near_misses(fixed)
    figures = {name: layout.figure(name) for name in layout if name not in TEXTS}
    require_one_currency(layout)
    bring_to_date(figures, layout, today, date_format, [*fixed, "age"])
    if elapsed := figures.pop("duration", None):
        table.use(elapsed.column, "time in force")
    rows = Positions(layout, figures, Products(None, fixed), TableChoice(None, "sex", today), None)
    cohorts: list[Any] = rows.read(Cohort)
    close(layout, len(cohorts), "cohort", encoding)
    return cohorts
