"""Ages and terms at the valuation date, from dates and from the time in force.

The age is the one given, or else from the date of birth, or else the age at entry plus the time in
force. The term is the one given, or else from the maturity date, or else the original term less
the time in force. Where a row has two of these, they must agree to a year. For future business
both are those at its issue.
"""

import datetime
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from riskmlmc.io.policies.columns import DATES, Figure, Layout
from riskmlmc.io.tables.dates import read_dates
from riskmlmc.market.dates import year_of, years_between
from riskmlmc.numerics.arrays import Floats

Figures = dict[str, Figure]
# A year of two digits in a maturity date is at most this far ahead.
FURTHEST_MATURITY = 90
# The figures by which premium rates are looked up.
AT_ISSUE = "issue_age", "issue_term"


def to_whole_years(name: str, years: Floats) -> Floats:
    """The nearest whole year. A half counts as passed, and a term that is running is at least 1."""
    if name in ("term", "deferral", "premium_term"):
        return np.maximum(np.ceil(years - 0.5), (years > 1e-9) & (name == "term"))
    return np.floor(years + 0.5)


def bring_to_date(
    figures: Figures,
    layout: Layout,
    today: datetime.date | None,
    date_format: str | None,
    given: Collection[str],
    future: bool = False,
    last_day: bool = False,
) -> None:
    """Replace dates, ages at entry and original terms in `figures` by ages, terms and durations.

    `given` are the arguments that need no column. A date of birth also gives the figure "born".
    A date of issue may be in the `future`, and a policy on its `last_day` may still be in force.
    """
    table, entry, original = (
        layout.table,
        figures.pop("entry_age", None),
        figures.pop("original_term", None),
    )
    known = {*figures, *given}
    needs_elapsed = (entry and "age" not in known) or (original and "term" not in known)
    if today is None:
        timed = "duration" in figures and np.nan_to_num(figures["duration"].values).any()
        needed = {
            "birth_date": not ("age" in known or entry),
            "issue_date": needs_elapsed and not timed,
            "maturity_date": not (known & {"term", "maturity"} or original),
        }
        for name in (name for name in DATES if name in layout and needed[name]):
            problem = f"column {table.shown(layout[name])!r} holds dates. Give valuation_date="
            raise table.error(problem + ", such as '2025-12-31'", "valuation_date")
    dated = _from_dates(layout, today, date_format) if today else {}
    _refuse_unclear_term(figures, dated, layout)
    # lifelib leaves the months in force at 0 where it gives the date of issue.
    months = figures.get("duration")
    if months and "issue_date" in dated:
        months = replace(months, filled=months.filled & (months.values != 0))
    elapsed = _first_of(layout, "time in force", months, dated.get("issue_date"))
    if elapsed:
        is_later, is_stated = elapsed.values < 0, months.filled if months else False
        problem = "the policy starts after the valuation date. If so, give future_business=True"
        table.fault(is_later & ~np.asarray(is_stated | future), elapsed.column, problem)
        if (is_later := is_later & table.live).any():
            table.account.notes.append(f"Future business: {is_later.sum():,} rows")
        for name, sign in (("maturity_date", 1), ("birth_date", -1)):
            if own := dated.get(name):
                waiting = np.where(is_later, elapsed.values, 0.0)
                dated[name] = replace(own, values=own.values + sign * waiting)
    elif entry and "age" not in known and "age" not in dated and "birth_date" not in dated:
        table.account.warnings.append(
            "it has ages at entry, and no date of issue or time in force. So all start today"
        )
    left = _first_of(
        layout,
        "term",
        *(figures.get("term"), dated.get("maturity_date")),
        _moved(original, elapsed, -1, "term" in figures or "maturity_date" in dated),
    )
    if left:
        ended = (left.values <= -1e-9 * last_day) & left.rounds
        table.fault(ended, left.column, "it has matured by the valuation date")
    moved = _moved(entry, elapsed, 1, "age" in figures or "birth_date" in dated)
    age = _first_of(layout, "age", figures.get("age"), dated.get("birth_date"), moved)
    _add_premium_term(figures, layout, elapsed, original)
    at_issue = _at_issue(entry, age, elapsed, -1), _at_issue(original, left, elapsed, 1)
    figures.update({name: own for name, own in zip(AT_ISSUE, at_issue, strict=True) if own})
    found = {"age": age, "term": left, "duration": elapsed, "born": dated.get("born")}
    figures.update({name: own for name, own in found.items() if own})
    for name, own in (("entry_age", entry), ("original_term", original)):
        if own and name in layout:
            table.use(own.column, name, layout.unit_of(own.column))


def _add_premium_term(
    figures: Figures, layout: Layout, elapsed: Figure | None, original: Figure | None
) -> None:
    table, stated = layout.table, figures.get("premium_term")
    if whole := figures.pop("original_premium_term", None):
        if "original_premium_term" in layout:
            table.use(whole.column, "original_premium_term", layout.unit_of(whole.column))
        left = _first_of(layout, "premium term", stated, _moved(whole, elapsed, -1, False))
        assert left is not None
        figures["premium_term"] = replace(left, values=left.values.clip(0))
    elif stated and elapsed and (original or "issue_date" in layout):
        is_plain = table.headers[stated.column].stem == ("premium", "term")
        is_running = table.live & stated.filled & (elapsed.values > 0)
        if is_plain and "premium_term" not in layout.chosen and is_running.any():
            name = table.names[stated.column]
            raise table.error(
                f"column {name!r} may run from the date of issue or from the valuation date. Give "
                f"columns={{'original_premium_term': {name!r}}} or columns={{'premium_term': ...}}",
                "columns",
            )


def _at_issue(
    stated: Figure | None, today: Figure | None, elapsed: Figure | None, sign: int
) -> Figure | None:
    """The nearest whole age or term at issue, from the file's own figure or from an exact one."""
    exact = today if today and np.any(today.rounds) else None
    own = stated or _moved(exact, elapsed, sign, True)
    return own and Figure(np.floor(own.values + 0.5), own.filled, own.column)


def _from_dates(layout: Layout, today: datetime.date, date_format: str | None) -> Figures:
    """The years since each date of birth or issue, and until each maturity."""
    table, names = layout.table, [name for name in DATES if name in layout]
    latest = [today.year + FURTHEST_MATURITY * (name == "maturity_date") for name in names]
    days = read_dates(table, [layout[name] for name in names], date_format, latest)
    figures = {}
    for name, own in zip(names, days, strict=True):
        years = years_between(today, own) if name == "maturity_date" else years_between(own, today)
        cells = table.columns[layout[name]]
        figures[name] = Figure(years, cells.filled & ~cells.dashes, layout[name], rounds=True)
        table.use(layout[name], name, "dates")
        if name == "birth_date":
            figures["born"] = replace(figures[name], values=year_of(own))
            table.fault(years < 0, layout[name], "the birth is after the valuation date")
    if names:
        table.account.notes.append(f"Dates became years at {today}")
    return figures


def _refuse_unclear_term(figures: Figures, dated: Figures, layout: Layout) -> None:
    """Beside a date of issue, a column that is only called "term" could run from either day."""
    if not ("term" in figures and "issue_date" in dated) or "maturity_date" in dated:
        return
    table, column = layout.table, layout["term"]
    is_plain = table.headers[column].stem == ("term",) and "term" not in layout.chosen
    if is_plain and (table.live & (dated["issue_date"].values >= 0.5)).any():
        name = table.names[column]
        raise table.error(
            f"column {name!r} may run from the date of issue or from the valuation date. Give "
            f"columns={{'original_term': {name!r}}} or columns={{'term': {name!r}}}",
            "columns",
        )


def _moved(start: Figure | None, elapsed: Figure | None, sign: int, spare: bool) -> Figure | None:
    """A figure at issue, as it stands today. With no time in force it serves unless `spare`."""
    if start is None or elapsed is None:
        return None if spare or start is None else replace(start, is_named=False)
    values = start.values + sign * elapsed.values.clip(0)
    return Figure(values, start.filled & elapsed.filled, start.column, rounds=True)


def _first_of(layout: Layout, what: str, *sources: Figure | None) -> Figure | None:
    """In each row, the first source that is filled. A later one that contradicts it is a fault."""
    if not any(sources):
        return None
    first, *others = filter(None, sources)
    for other in others:
        gap = first.filled & other.filled & (abs(first.values - other.values) > 1)

        def problem(row: int, a: Figure = first, b: Figure = other) -> str:
            name = layout.table.shown(a.column)
            return f"it makes the {what} {b.values[row]:.1f}, and {name!r} {a.values[row]:.1f}"

        layout.table.fault(gap, other.column, problem)
        first = Figure(
            np.where(first.filled, first.values, other.values),
            first.filled | other.filled,
            first.column,
            rounds=np.where(first.filled, first.rounds, other.rounds),
        )
    return first
