"""The large insurer's own assets, and the tables of its market."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# These are the factors of the run file.
RATINGS, SECTORS = ("AA", "A", "BBB", "BB", "B"), ("bank", "industry", "utility")
STATES, SPREADS = ("DE", "FR", "IT", "ES"), [f"{s} {r}" for s in SECTORS for r in RATINGS]
INDICES = ("europe", "america", "emerging", "property", "cautious")
OTHERS = ("EUR.1", "EUR.2", "USD", "dollar", "HICP")
BONDS, EQUITY = 1.75e9, 1.2e8


def tables(rng: np.random.Generator, rows: int) -> "dict[str, pd.DataFrame]":
    """By name."""
    import pandas as pd

    others = max(rows // 50, 4)
    parts = _bonds(rng, rows - 3 * others), *(f(rng, others) for f in (_equity, _swaps, _puts))
    found = pd.concat([pd.DataFrame(own) for own in parts])
    return {
        "assets": found,
        "correlation": pd.DataFrame(_correlation(rng)),
        "transitions": pd.DataFrame(_transitions()),
    }


def _bonds(rng: np.random.Generator, count: int) -> dict[str, Any]:
    """Four in ten are governments'. A company has about five."""
    chances = np.tile([0.2, 0.4, 0.3, 0.07, 0.03], len(SECTORS)) / len(SECTORS)
    companies = rng.integers(0, count // 8 + 1, count)
    credits = rng.choice(SPREADS, count // 8 + 1, p=chances)[companies]
    is_state, states, draw = rng.random(count) < 0.4, rng.choice(STATES, count), rng.random(count)
    is_linked, floats = is_state & (draw < 0.1), ~is_state & (draw < 0.12)
    sizes = rng.lognormal(0.0, 0.8, count)
    rates = np.where(is_linked, 0.005, rng.uniform(0.005, 0.05, count)).round(4)
    return {
        "contract": np.select(
            [is_linked, floats], ["InflationLinkedBond", "FloatingRateBond"], "CouponBond"
        ),
        "notional": (BONDS * sizes / sizes.sum()).round(-2),
        "maturity": np.where(
            is_state, rng.uniform(0.1, 40, count), rng.uniform(0.1, 15, count)
        ).round(3),
        "coupon rate": np.where(floats, np.nan, rates),
        "margin": np.where(floats, 0.01, np.nan),
        "frequency": np.where(floats, 4, rng.choice([1, 2], count, p=[0.8, 0.2])),
        "currency": np.where(~is_state & (draw > 0.88), "USD", "EUR"),
        "credit": np.where(is_state, states, credits),
        "issuer": np.where(is_state, states, [f"company {n}" for n in companies]),
    }


def _equity(rng: np.random.Generator, count: int) -> dict[str, Any]:
    sizes = rng.lognormal(0.0, 0.8, count)
    values, names = (EQUITY * sizes / sizes.sum()).round(), np.resize(INDICES[:4], count)
    return {"contract": "Equity", "value": values, "underlying": names}


def _swaps(rng: np.random.Generator, count: int) -> dict[str, Any]:
    return {
        "contract": "Swap",
        "notional": (rng.uniform(0.5, 1.5, count) * 3e8 / count).round(-3),
        "fixed rate": rng.uniform(0.02, 0.035, count).round(4),
        "maturity": rng.integers(10, 41, count),
    }


def _puts(rng: np.random.Generator, count: int) -> dict[str, Any]:
    return {
        "contract": "European",
        "kind": "put",
        "strike": rng.uniform(0.7, 1.0, count).round(2),
        "maturity": rng.integers(2, 11, count),
        "underlying": "europe",
        "quantity": (rng.uniform(0.5, 1.5, count) * 2e8 / count).round(-3),
    }


def _correlation(rng: np.random.Generator) -> dict[str, Any]:
    """Three common causes: stress, the level of rates, and one that is drawn at random."""
    names = [*OTHERS, *INDICES, *STATES, *SPREADS]
    stress = [0.1, 0.25, 0.25, -0.2, 0.2, *[0.75] * len(INDICES), *[-0.35] * len(STATES)]
    level = [-0.6, 0.8, 0.6, 0.0, 0.3]
    loadings = np.column_stack(
        [
            stress + [-0.75] * len(SPREADS),
            level + [0.0] * (len(names) - len(level)),
            rng.uniform(-0.4, 0.4, len(names)),
        ]
    )
    matrix = (loadings @ loadings.T).round(3)
    np.fill_diagonal(matrix, 1.0)
    return {"factor": names, **dict(zip(names, matrix, strict=True))}


def _transitions() -> dict[str, Any]:
    notches = abs(np.subtract.outer(*[np.arange(len(RATINGS))] * 2))
    defaults = np.array([0.0002, 0.0006, 0.002, 0.01, 0.04])
    moves = np.where(notches, 0.25 * 0.2**notches, 0.0)
    rows = np.column_stack([moves + np.diag(1 - defaults - moves.sum(axis=1)), defaults]).round(6)
    return {"from": RATINGS, **dict(zip([*RATINGS, "D"], rows.T, strict=True))}
