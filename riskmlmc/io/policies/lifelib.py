"""lifelib's model points: savings as `UnitLinked`, and term assurance as `Assurance`."""

from dataclasses import replace

import numpy as np

from riskmlmc import checks
from riskmlmc.io.policies.columns import Layout
from riskmlmc.io.policies.in_force import Figures
from riskmlmc.io.tables.table import Table

NAMES = ("premium_pp", "sum_assured", "policy_term", "policy_count", "age_at_entry")
TERM_NAMES = (*NAMES[1:], "duration_mth")
# Its models move month by month, and a regular premium is that of a month.
FREQUENCY = 12
GUARANTEES = ("maturity_guarantee", "death_guarantee")


def is_savings(table: Table) -> bool:
    """Whether a table has their columns."""
    return all(map(table.find, NAMES))


def is_term(table: Table) -> bool:
    """Whether a table has the columns of its term assurances, and names no class."""
    return all(map(table.find, TERM_NAMES)) and not (is_savings(table) or table.find("contract"))


def choose_product_columns(layout: Layout) -> None:
    """For products that say whether premium_pp is single or regular, as in CashValue_ME."""
    table = layout.table
    names = {"death_guarantee": "sum_assured", "account_value": "av_pp_init", "premium": NAMES[0]}
    for name, theirs in names.items():
        for column in table.find(theirs)[:1]:
            if name not in layout and column not in (*layout.values(), *layout.ignored):
                layout[name] = column


def choose_guarantee(layout: Layout) -> None:
    """The columns cannot tell what the sum assured is, so a default is taken aloud."""
    table = layout.table
    column = table.column("sum_assured", "columns")
    if column not in (*layout.values(), *layout.ignored) and "maturity_guarantee" not in layout:
        layout["maturity_guarantee"] = column
        choices = " or ".join(f"columns={{{name!r}: 'sum_assured'}}" for name in GUARANTEES)
        table.account.warnings.append(
            "sum_assured is read as a maturity guarantee, as in lifelib's CashValue_ME_EX1. In "
            f"CashValue_ME it is the death benefit. Give {choices}"
        )


def add_account(figures: Figures, layout: Layout) -> None:
    """The account is av_pp_init. Where that is 0, it is the single premium of a new policy."""
    table, duration = layout.table, figures.get("duration")
    in_force = duration.values > 0 if duration else np.zeros_like(table.live)
    if duration and not (in_force & table.live).any():
        table.use(figures.pop("duration").column, "time in force, all 0")
    if "account_value" in figures:
        return
    account = layout.figure("account_value", table.column("premium_pp", "columns"))
    is_new = np.ones_like(table.live)
    for column in table.find("av_pp_init")[:1]:
        held = layout.figure("account_value", column)
        is_new = ~(held.values > 0)
        table.use(column, "account_value, if above 0", "", np.nansum(held.values[table.live]))
        values = np.where(is_new, account.values, held.values)
        column = account.column if (is_new & table.live).any() else column
        account = replace(account, values=values, filled=account.filled | ~is_new, column=column)
    figures["account_value"] = account
    if terms := figures.get("term"):
        problem = "premium_pp may be regular. Give products= with a premium_type, or leave"
        for_life = terms.values > checks.LONGEST_TERM
        table.fault(for_life, terms.column, f"{problem} whole-life policies out with where=")
    if duration:
        problem = "the policy is in force, and av_pp_init has no account. Map one with columns="
        table.fault(in_force & is_new, duration.column, problem)
