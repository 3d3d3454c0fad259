"""lifelib's BasicTerm_ME and CashValue_ME as portfolios, from the input files in their folders.

The rates and expenses here are those that lifelib 0.17.6 has in its formulas.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import riskmlmc as rm

LAPSES = 0.1, 0.08, 0.06, 0.04, 0.02
NAMES = {"premiums": "Premiums", "claims": "Claims", "expenses": "Expenses"}
NAMES["commission"] = "Commissions"


def _lives(folder: Path) -> rm.LifeTable:
    return rm.read_life_table(folder / "mort_table.xlsx", select_by="attained age")


def basic_term(folder: Path) -> rm.Portfolio:
    """Its 10,000 model points."""
    return rm.read_policies(
        folder / "model_point_table.xlsx",
        life_table=_lives(folder),
        premium_table=rm.read_premium_table(
            folder / "premium_table.xlsx", frequency=12, decimals=2
        ),
        defaults={"lapse_rate": LAPSES, "expenses": rm.Expenses(300, 60, 0.01, commission=[1, 0])},
        ignore=["sex"],
    )


def cash_value(folder: Path) -> rm.Portfolio:
    """Its four sample points."""
    products = {}
    for spec in pd.read_excel(folder / "product_spec_table.xlsx", engine="openpyxl").itertuples():
        products[spec.spec_id] = {"premium_type": spec.premium_type, "load": spec.load_prem_rate}
        if spec.has_surr_charge:
            charges = rm.read_by_policy_year(folder / "surr_charge_table.xlsx", spec.surr_charge_id)
            products[spec.spec_id]["surrender_charge"] = charges
    usual = {"fee": 1 - (1 - 0.01 / 12) ** 12, "cover_charge": 1.1, "lapse_rate": LAPSES}
    return rm.read_policies(
        folder / "model_point_samples.xlsx",
        life_table=_lives(folder),
        products=products,
        defaults=usual | {"expenses": rm.Expenses(5000, 500, 0.01, commission=0.05)},
        ignore=["sex", "accum_prem_init_pp"],
    )


def on_one_path(returns: np.ndarray) -> rm.Model:
    """A market with no vol, whose index has these monthly returns."""
    times = np.arange(1, len(returns) + 1) / 12
    curve = rm.Curve(times, np.cumprod(1 + returns) ** (1 / times) - 1)
    return rm.HullWhiteEquity(curve, 0.1, 0.0, 0.0, 0.0)


def monthly(flows: pd.DataFrame, months: int) -> pd.DataFrame:
    """In lifelib's layout, where outgo is positive and a month's claims stand at its start."""
    table = flows.set_axis((12 * flows.index).round().astype(int))[list(NAMES)]
    table = table.reindex(range(months + 1), fill_value=0.0) * [1, -1, -1, -1]
    return table.assign(claims=table["claims"].shift(-1))[:months].rename(columns=NAMES)
