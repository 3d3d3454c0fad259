"""The large insurer's policies, cohorts and product tables."""

from typing import TYPE_CHECKING, Any

import numpy as np

from riskmlmc.numerics.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

# Each file's share of the rows.
SHARES = {"assurances": 0.34, "annuities": 0.2, "unit_linked": 0.42, "savings": 0.01}
SHARES["cohorts"] = 1 - sum(SHARES.values())
AGES = np.arange(121)


def tables(rng: np.random.Generator, rows: int, weight: float) -> "dict[str, pd.DataFrame]":
    """By name. Each of the rows stands for `weight` policies."""
    import pandas as pd

    makers = _assurances, _annuities, _unit_linked, _savings, _cohorts
    counts = [max(round(share * rows), 2) for share in SHARES.values()]
    each = zip(SHARES, makers, counts, strict=True)
    found = {name: make(rng, count, weight) for name, make, count in each}
    found["life_table"] = {"age": AGES, "male": _death_rates(0), "female": _death_rates(4)}
    found["premium_rates"] = _premium_rates()
    return {name: pd.DataFrame(columns) for name, columns in found.items()}


def _death_rates(years_younger: float) -> Floats:
    """Makeham's law, closed at 120."""
    rates = -np.expm1(-3e-4 - 1.6e-5 * 1.107 ** (AGES - years_younger))
    return np.where(AGES[-1] == AGES, 1.0, rates.round(6))


def _premium_rates() -> dict[str, Any]:
    """Level premiums for term cover: its cost with a margin, at an interest of 2%."""
    ages, terms = (own.ravel() for own in np.mgrid[20:61, 10:36:5])
    years, rates = np.arange(terms.max()), _death_rates(2)
    deaths = rates[ages[:, None] + years]
    weights = np.cumprod((1 - deaths) / 1.02, axis=1) * (years < terms[:, None])
    level = 1.15 * (weights * deaths).sum(axis=1) / weights.sum(axis=1) + 4e-4
    return {"age at entry": ages, "policy term": terms, "rate": level.round(6)}


def _lives(rng: np.random.Generator, count: int, weight: float) -> dict[str, Any]:
    return {"sex": rng.choice(["M", "F"], count), "count": np.full(count, weight)}


def _amounts(rng: np.random.Generator, median: float, spread: float, count: int) -> Floats:
    return np.asarray(median * rng.lognormal(0.0, spread, count)).round()


def _assurances(rng: np.random.Generator, count: int, weight: float) -> dict[str, Any]:
    product = rng.choice(["term", "endowment", "whole life"], count, p=[0.6, 0.25, 0.15])
    is_term, is_endowment, is_for_life = (
        product == own for own in ("term", "endowment", "whole life")
    )
    entry, term = rng.integers(20, 61, count), rng.choice(np.arange(10, 36, 5), count)
    months = np.floor(rng.uniform(-0.03, 1, count) * 12 * term).astype(int)
    sums = np.where(is_term, _amounts(rng, 120_000, 0.7, count), _amounts(rng, 30_000, 0.6, count))
    saving = np.where(is_endowment, term, 85 - entry)
    built_up = (months / 12 / saving).clip(0, 1)
    return {
        "product": product,
        **_lives(rng, count, weight),
        "age at entry": entry,
        "policy term": np.where(is_for_life, 999, term),
        "duration (months)": months,
        "sum assured": sums,
        "maturity benefit": sums * is_endowment,
        "annual premium": np.where(is_term, np.nan, (0.9 * sums / saving + 60).round(2)),
        "surrender value": np.where(is_term, 0.0, (0.85 * sums * built_up).round()),
    }


def _annuities(rng: np.random.Generator, count: int, weight: float) -> dict[str, Any]:
    lives, ages = _lives(rng, count, weight), rng.triangular(45, 68, 100, count).astype(int)
    is_joint = rng.random(count) < 0.35
    others = ages + np.where(lives["sex"] == "M", -3, 3) + rng.integers(-5, 6, count)
    return {
        **lives,
        "age": ages,
        "annual payment": _amounts(rng, 3000, 0.7, count),
        "deferral": np.maximum(65 - ages, 0),
        "indexation": rng.choice([0.0, 0.01, 0.02], count),
        "frequency": rng.choice([12, 4, 1], count, p=[0.7, 0.2, 0.1]),
        "in advance": rng.random(count) < 0.6,
        "second age": np.where(is_joint, others, np.nan),
        "second sex": np.where(is_joint, np.where(lives["sex"] == "M", "F", "M"), ""),
        "reversion": np.where(is_joint, rng.choice([0.5, 0.6, 1.0], count), np.nan),
    }


def _unit_linked(rng: np.random.Generator, count: int, weight: float) -> dict[str, Any]:
    product = rng.choice(
        ["plain", "roll-up", "ratchet", "savings plan"], count, p=[0.3, 0.2, 0.2, 0.3]
    )
    is_plan, term = product == "savings plan", rng.integers(8, 36, count)
    steps = np.where(is_plan, 4, 1)
    elapsed = np.floor(rng.uniform(-0.03, 1, count) * term * steps) / steps
    premium = _amounts(rng, 1800, 0.6, count) * is_plan
    paid = np.where(is_plan, premium * elapsed.clip(0), _amounts(rng, 35_000, 0.8, count))
    years = elapsed.clip(0)
    growth = np.exp(0.02 * years + 0.09 * np.sqrt(years) * rng.standard_normal(count))
    promised = np.where(is_plan, premium * term, paid * growth**0.5)
    return {
        "product": product,
        **_lives(rng, count, weight),
        "age at entry": rng.integers(25, 61, count),
        "policy term": term,
        "duration (months)": (12 * elapsed).round().astype(int),
        "account value": (paid * growth).round(),
        "annual premium": premium,
        "maturity guarantee": (promised * rng.choice([0.0, 0.8, 0.9, 1.0], count)).round(),
        "death guarantee": (promised * rng.choice([1.0, 1.1, 1.5], count)).round(),
        "fee": rng.choice([0.012, 0.015, 0.018, 0.02], count),
        "lapse sensitivity": rng.choice([0.5, 1.0, 1.5, 2.0], count),
    }


def _savings(rng: np.random.Generator, count: int, weight: float) -> dict[str, Any]:
    shares, reserves = np.arange(count) % 2 == 0, _amounts(rng, 40_000 * weight, 0.6, count)
    return {
        "contract": np.where(shares, "ProfitSharing", "Participating"),
        "reserve": reserves,
        "assets": np.where(shares, np.nan, (reserves * rng.uniform(1.02, 1.2, count)).round()),
        "term": rng.integers(3, 26, count),
        "guaranteed rate": rng.choice([0.0, 0.005, 0.01], count),
        "profit share": rng.choice([0.5, 0.7, 0.85], count),
        "exit rate": np.where(shares, rng.choice([0.02, 0.04], count), np.nan),
        "book share": np.where(shares, np.nan, 0.5),
    }


def _cohorts(rng: np.random.Generator, count: int, weight: float) -> dict[str, Any]:
    """Older policies have higher guarantees, and less time to run."""
    generation = rng.integers(0, 6, count)
    return {
        "reserve": _amounts(rng, 250_000 * weight, 0.7, count),
        "guaranteed rate": np.array([0.035, 0.0275, 0.0175, 0.009, 0.0025, 0.0])[generation],
        "term": 1 + 4 * generation + rng.integers(0, 15, count),
        "count": np.full(count, 10 * weight),
    }
