"""Write the example insurer's tables. The insurer and its policies are synthetic.

Run it from the repository's root: ``python data/make_example.py``.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FOLDER = Path(__file__).parent

# EIOPA's euro curve of 2025-12-31 without volatility adjustment: three of its spot rates, its
# ultimate forward rate and its speed of convergence.
LIQUID_RATES = {1: 0.02076, 10: 0.02863, 20: 0.03209}
ULTIMATE_FORWARD_RATE, ALPHA = 0.033, 0.073632

# Makeham's law, hazard A + B c**age, with the Standard Ultimate Survival Model's parameters.
A, B, C = 0.00022, 2.7e-6, 1.124


def wilson(t: NDArray[np.float64], u: NDArray[np.float64]) -> NDArray[np.float64]:
    low, high = np.minimum.outer(t, u), np.maximum.outer(t, u)
    return ALPHA * low - np.exp(-ALPHA * high) * np.sinh(ALPHA * low)


def curve() -> pd.DataFrame:
    """Smith-Wilson through the liquid rates."""
    liquid, rates = np.array(list(LIQUID_RATES.items())).T
    excess = ((1 + ULTIMATE_FORWARD_RATE) / (1 + rates)) ** liquid - 1
    years = np.arange(1.0, 61)
    fitted = 1 + wilson(years, liquid) @ np.linalg.solve(wilson(liquid, liquid), excess)
    spot = (1 + ULTIMATE_FORWARD_RATE) * fitted ** (-1 / years) - 1
    return pd.DataFrame({"maturity": years, "rate": spot.round(5)})


def life_table() -> pd.DataFrame:
    ages = np.arange(18, 121)
    rates = -np.expm1(-A - B * C**ages * (C - 1) / np.log(C))
    return pd.DataFrame({"age": ages, "qx": np.append(rates[:-1], 1).round(6)})


def policies(rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for _ in range(120):
        age = rng.integers(35, 68)
        account = round(rng.lognormal(np.log(28_000), 0.5), -2)
        premiums = round(account / rng.uniform(0.95, 1.4), -2)
        rows.append(
            {
                "contract": "UnitLinked",
                "term": np.clip(67 - age + rng.integers(-2, 3), 3, 20),
                "count": rng.integers(20, 120),
                "age": age,
                "account_value": account,
                "maturity_guarantee": premiums * rng.choice([0, 0.8, 0.9, 1]),
                "death_guarantee": premiums,
                "fee": rng.choice([0.01, 0.0125, 0.015]),
                "lapse_rate": rng.choice([0.03, 0.04, 0.05]),
            }
        )
    for _ in range(40):
        rows.append(
            {
                "contract": "ProfitSharing",
                "term": rng.integers(4, 16),
                "reserve": round(rng.lognormal(np.log(900_000), 0.4), -3),
                "guaranteed_rate": rng.choice([0, 0, 0.005]),
                "profit_share": rng.choice([0.4, 0.5, 0.6]),
                "exit_rate": rng.choice([0.04, 0.06, 0.08]),
            }
        )
    for _ in range(40):
        reserve = round(rng.lognormal(np.log(1_500_000), 0.4), -3)
        rows.append(
            {
                "contract": "Participating",
                "term": rng.integers(5, 21),
                "reserve": reserve,
                "assets": round(reserve * rng.uniform(1.08, 1.2), -3),
                "guaranteed_rate": rng.choice([0.0025, 0.009, 0.0125, 0.0175]),
                "profit_share": 0.9,
                "book_share": rng.choice([0.3, 0.4]),
            }
        )
    table = pd.DataFrame(rows)
    table.insert(0, "id", [f"MP{number:03d}" for number in range(1, len(rows) + 1)])
    return table


def assets() -> pd.DataFrame:
    """What the insurer holds outside its policyholders' funds."""
    bonds = [(9e6, 3, 0.0225), (10e6, 5, 0.025), (9e6, 7.5, 0.0275), (8e6, 10, 0.03)]
    return pd.DataFrame(
        [
            {"contract": "Cash", "amount": 6e6},
            {"contract": "Equity", "value": 3e6},
            *(
                {"contract": "CouponBond", "notional": n, "maturity": t, "coupon_rate": c}
                for n, t, c in bonds
            ),
            {"contract": "ZeroCouponBond", "notional": 8e6, "maturity": 15},
            {"contract": "ZeroCouponBond", "notional": 6e6, "maturity": 20},
            {"contract": "European", "maturity": 5, "strike": 0.9, "kind": "put", "quantity": 2e7},
        ]
    )


if __name__ == "__main__":
    tables = {
        "curve": curve(),
        "life_table": life_table(),
        "policies": policies(np.random.default_rng(2025)),
        "assets": assets(),
    }
    for name, table in tables.items():
        table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.10g")
