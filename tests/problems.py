"""Nested problems with known answers, for the tests and the benchmarks.

Profit-sharing is from Boumezoued, Cherchali, Lemaire, Pages and Truc (arXiv 2510.18995), and
quadratic from Crepey, Frikha and Louzi. The answers are closed forms or quadratures.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chi2, norm

import riskmlmc as rm


@dataclass(frozen=True)
class Problem:
    risk: rm.NestedRisk
    value_at_risk: float
    expected_shortfall: float | None = None
    available_capital: float | None = None


def makeham_table():
    ages = np.arange(20, 111)
    hazard = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)
    return rm.LifeTable(ages, -np.expm1(-hazard))


def normal_scenarios(rng, n):
    return rng.standard_normal((n, 1))


def gaussian_inner(rng, scenarios, k):
    return scenarios + 5 * rng.standard_normal((len(scenarios), k))


def quadratic_inner(rng, scenarios, k):
    return (scenarios + rng.standard_normal((len(scenarios), k))) ** 2 / 2 - 1


def cliff_inner(rng, scenarios, k):
    losses = scenarios[:, :1] + 4 * (scenarios[:, 1:] > 2.9)
    return losses + 5 * rng.standard_normal((len(scenarios), k))


def many_factors_inner(rng, scenarios, k):
    """Linear in 17 factors and convex in three: a normal plus a chi-squared."""
    linear = scenarios[:, 3:] @ (np.arange(1, 18) / np.linalg.norm(np.arange(1, 18)))
    losses = linear + 0.25 * (scenarios[:, :3] ** 2).sum(axis=1)
    return losses[:, None] + 3 * rng.standard_normal((len(scenarios), k))


def _many_factors():
    """Its value at risk and expected shortfall, by quadrature."""
    squares = chi2(3, scale=0.25)
    value = brentq(lambda t: squares.expect(lambda s: norm.sf(t - s)) - 0.005, 2, 8)
    excess = squares.expect(lambda s: norm.pdf(value - s) - (value - s) * norm.sf(value - s))
    return value, value + excess / 0.005


def factors(count):
    return lambda rng, n: rng.standard_normal((n, count))


def noisy(loss, noise=1.0):
    """The nested problem whose loss is this function of one standard normal."""
    return rm.NestedRisk.from_functions(
        normal_scenarios, lambda rng, x, k: loss(x) + noise * rng.standard_normal((len(x), k))
    )


def _nested(payoff, model, **premia):
    return rm.NestedRisk(payoff, model, real_world=model.with_premia(**premia))


PROBLEMS = {
    "profit-sharing": Problem(
        _nested(
            rm.ProfitSharing(1000, 10, 0, 0.85, 0.02), rm.BlackScholes(100, 0.05, 0.15), equity=0.03
        ),
        232.3234,
        263.765,
        -166.25032,
    ),
    "participating": Problem(
        _nested(
            rm.Participating(11000, 10000, 10, 0.035, 0.9, 0.5),
            rm.VasicekEquity(0.0419, 0.1449, 0.0574, 0.006, 0.0428, -0.0597),
            rate=-0.003,
        ),
        1286.0,
        1435.6,
        1878.01,
    ),
    "unit-linked": Problem(
        _nested(
            rm.UnitLinked(100, 10, 100, 100, 0.015, 0.03, 1000, age=55, life_table=makeham_table()),
            rm.HullWhiteEquity(rm.Curve.flat(0.03), 0.1, 0.01, 0.18, 0.2),
            equity=0.04,
            rate=-0.002,
        ),
        17054.0,
        19489.0,  # Its closed-form puts, over 2**21 Sobol scenarios.
        1685.005,
    ),
    "short-put": Problem(
        _nested(
            rm.Position(rm.European(100, 10, "put"), -1),
            rm.BlackScholes(100, 0.03, 0.2),
            equity=0.05,
        ),
        12.05786,
        14.04356,
    ),
    "gaussian": Problem(
        rm.NestedRisk.from_functions(normal_scenarios, gaussian_inner), 2.575829, 2.891949
    ),
    "quadratic": Problem(
        rm.NestedRisk.from_functions(normal_scenarios, quadratic_inner), 3.439719, 4.357018
    ),
    "cliff": Problem(rm.NestedRisk.from_functions(factors(2), cliff_inner), 2.713835, 3.413526),
    "20 factors": Problem(
        rm.NestedRisk.from_functions(factors(20), many_factors_inner), *_many_factors()
    ),
}
