"""The arguments of insurance contracts that are more than a column's cells, and doubts of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskmlmc.io.policies.columns import EXPENSE_COLUMNS, Layout
from riskmlmc.io.policies.in_force import AT_ISSUE, Figures
from riskmlmc.io.policies.life_columns import each_distinct
from riskmlmc.io.tables.headers import header_of
from riskmlmc.io.tables.units import WITHIN_A_YEAR
from riskmlmc.numerics.arrays import Flags, Floats
from riskmlmc.payoffs.life.expenses import NO_EXPENSES
from riskmlmc.payoffs.life.premiums import PremiumTable

NO_PREMIUMS = "the assurances have no premium. Give a column, premium_table=, or 0 in defaults="
# Words by which a header says that its amount is that of a year.
YEARLY = (
    "annual",
    "annualised",
    "yearly",
    "annuelle",
    "jahresbeitrag",
    "jahresrente",
    "jahrespramie",
)


@dataclass(frozen=True, eq=False)
class LifeArguments:
    """Those of the rows of one product and class. Its methods change `columns` and `fixed`.

    Attributes
    ----------
    defaults, fixed
        All that the product gives, and those of the class's arguments that it alone gives.
    instalments
        How many times a year a regular premium's cell is paid.
    """

    layout: Layout
    figures: Figures
    rows: Flags
    parameters: Mapping[str, bool]
    defaults: Mapping[str, Any]
    columns: dict[str, Any]
    fixed: dict[str, Any]
    instalments: int

    def complete(self) -> None:
        """Add them all."""
        self._expenses()
        self._premium_type()
        if "sum_assured" in self.parameters:
            self._premiums_from_a_table()
            if "entry_age" in self.layout and "duration" not in self.columns:
                self.fixed.setdefault("duration", 0)  # An age at entry is one at selection.
        self._second_lives()
        self._doubt_times()
        self._doubt_amounts()

    def _numbers(self, name: str) -> Floats:
        given = self.columns.get(name, self.fixed.get(name))
        return np.broadcast_to(np.asarray(given, np.float64), len(self.rows))

    def _warn(self, text: str) -> None:
        warnings = self.layout.table.account.warnings
        warnings += [text] * (text not in warnings)

    def _expenses(self) -> None:
        """A column replaces that part of the product's. An empty cell keeps it."""
        table, rows, usual = self.layout.table, self.rows, self.fixed.get("expenses")
        parts = {name: self.figures[name] for name in EXPENSE_COLUMNS.keys() & self.figures}
        parts = {name: own for name, own in sorted(parts.items()) if own.filled[rows].any()}
        for figure in parts.values() if usual is None else ():
            problem = "the cell is empty, unlike in other rows. Fill it, or give default expenses"
            table.fault(rows & ~figure.filled, figure.column, problem)

        def build(row: int) -> Any:
            filled = ((name, own) for name, own in parts.items() if own.filled[row])
            changes = {EXPENSE_COLUMNS[name]: own.values.item(row) for name, own in filled}
            return replace(usual or NO_EXPENSES, **changes)

        if parts:
            keys = [np.where(own.filled, own.values, np.nan) for own in parts.values()]
            column = next(iter(parts.values())).column
            self.columns["expenses"] = each_distinct(table, rows, keys, column, build)
            self.fixed.pop("expenses", None)

    def _premium_type(self) -> None:
        table, columns, kind = self.layout.table, self.columns, self.defaults.get("premium_type")
        if "premium" not in columns:
            return
        number = self.figures["premium"].column
        is_bare = (
            table.headers[number].words == ("premium",) and "premium" not in self.layout.chosen
        )
        if (
            kind is None
            and "account_value" in self.parameters
            and (is_bare or self.instalments > 1)
        ):
            problem = "it may be regular or long paid. Give a premium_type, 'regular' or 'single'"
            table.fault(self.rows & (columns["premium"] != 0), number, problem)
        if kind != "single":
            if self.instalments > 1:
                columns["premium"] = columns["premium"] * self.instalments
        elif "single_premium" in columns | self.fixed:
            table.fault(self.rows, number, "it has a single_premium, and a premium of that type")
        else:
            columns["single_premium"] = columns.pop("premium")

    def _premiums_from_a_table(self) -> None:
        """For the rows that state no premium of either type."""
        rates, columns, rows = self.defaults.get("premium"), self.columns, self.rows
        if not isinstance(rates, PremiumTable):
            if not {"premium", "single_premium"} & {*columns, *self.fixed}:
                self._warn(NO_PREMIUMS)
            return
        self.fixed.pop("premium", None)
        name = "single_premium" if self.defaults.get("premium_type") == "single" else "premium"
        is_stated = self.figures["premium"].filled if "premium" in self.figures else ~rows
        if single := self.figures.get("single_premium"):
            is_stated = is_stated | (single.filled & (single.values > 0))
        # Where a cell was empty, the table itself stands in it as the default.
        cells = np.broadcast_to(columns.get(name, 0.0), len(rows))
        own = [0.0 if cell is rates else cell for cell in cells.tolist()]
        tabled = rows & ~is_stated
        found = self._tabled(rates, tabled) / (1 if name == "premium" else rates.frequency)
        columns[name] = np.where(tabled, found, own).astype(np.float64)
        self.fixed.pop(name, None)

    def _tabled(self, premiums: PremiumTable, rows: Flags) -> Floats:
        """By the age and the term at issue, as the file has them before any rounding."""
        table, elapsed = self.layout.table, np.nan_to_num(self._numbers("duration")).clip(0)
        ages, terms = self._numbers("age") - np.floor(elapsed), self._numbers("term") + elapsed
        ages, terms = (
            np.where(own.filled & ~np.isnan(usual), own.values, usual) if own else usual
            for own, usual in zip(map(self.figures.get, AT_ISSUE), (ages, terms), strict=True)
        )
        table.fault(rows & np.isnan(ages), None, "a premium from a table needs an age")

        def rate(row: int) -> float:
            return premiums.rate(ages[row], None if np.isnan(terms[row]) else terms[row])

        sound = rows & ~table.faulty
        rates = each_distinct(table, sound, [ages, terms], None, rate) if sound.any() else np.nan
        instalments = self._numbers("sum_assured") * np.asarray(rates, np.float64)
        return np.asarray(premiums.yearly(instalments))

    def _second_lives(self) -> None:
        if "second_age" not in self.parameters:
            return
        is_single = self.rows & np.isnan(self._numbers("second_age"))
        if own := self.figures.get("reversion"):
            problem = "there is a reversion, and no second_age"
            self.layout.table.fault(is_single & own.filled & (own.values > 0), own.column, problem)
        if (
            is_joint := self.rows & ~is_single
        ).any() and "reversion" not in self.columns | self.fixed:
            self._warn("second lives get the whole payment. Give a reversion, in defaults= too")
        if "entry_age" in self.layout and (is_joint & (self._numbers("duration") >= 1)).any():
            self._warn("second_age is read as the age now, and not as that at entry")

    def _doubt_times(self) -> None:
        durations = self._numbers("duration")[self.rows]
        for name in ("term", "premium_term", "deferral"):
            is_usual = name in self.fixed and self.fixed[name] and name not in self.figures
            if is_usual and (durations > 0).any() and "original_term" not in self.layout:
                advice = f". A product may give original_{name}" * (name != "deferral")
                self._warn(f"the default {name} runs from today, and not from the issue{advice}")
        is_twice = (self._numbers("single_premium") > 0) & (self._numbers("account_value") > 0)
        if np.isnan(durations[is_twice[self.rows]]).any():
            self._warn(
                "with no time in force a policy is issued today, so its single premium is added to "
                "its account. Give a duration or a date of issue"
            )

    def _doubt_amounts(self) -> None:
        """An amount beside a frequency, or under a title that says "monthly", may be one step's."""
        layout, table = self.layout, self.layout.table
        is_stepped = (
            "frequency" in self.columns and (self._numbers("frequency")[self.rows] > 1).any()
        )
        is_titled = any(WITHIN_A_YEAR in header_of(line).units for line in table.title)
        for name in {"premium", "payment"} & self.columns.keys() if is_stepped or is_titled else ():
            number = self.figures[name].column
            if not (layout.has_unit(number) or table.headers[number].mentions(YEARLY)):
                shown = table.shown(number)
                self._warn(
                    f"column {shown!r} is read as the amount of a whole year. Give "
                    f"units={{{shown!r}: 1}}, or 12 if it is a month's"
                )
