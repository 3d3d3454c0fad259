"""Prices with known answers, for the tests and the benchmarks."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

import riskmlmc as rm
from tests.helpers import black

MARKET = rm.BlackScholes(100, 0.05, 0.2)
DISCOUNT = np.exp(-0.05)


def call_value(strike):
    return DISCOUNT * black(100 / DISCOUNT, strike, 0.04)


CALL = call_value(100)
DIGITAL = DISCOUNT * norm.cdf(0.15)
ASIAN = 5.763088  # Linetsky's eigenfunction expansion, and QuantLib's Vecer engine
LOOKBACK = 17.216802  # Goldman, Sosin and Gatto's closed form
# A down-and-out call with its barrier below the strike is a call less its reflection.
BARRIER = CALL - DISCOUNT * 0.85**1.5 * black(85**2 / 100 / DISCOUNT, 100, 0.04)


def euler_call(rng, level, n):
    """A user's own sampler: the call on Euler steps."""
    steps = 2**level
    returns = 0.05 / steps + 0.2 * rng.standard_normal((n, steps)) / np.sqrt(steps)
    coarse = returns.reshape(n, -1, 2).sum(axis=2) if level else returns
    return tuple(
        DISCOUNT * np.maximum(100 * (1 + r).prod(axis=1) - 100, 0) for r in (returns, coarse)
    )


def exact_call(rng, level, n):
    """A sampler whose corrections are all zero, though nothing declares that."""
    payoff = DISCOUNT * np.maximum(100 * np.exp(0.03 + 0.2 * rng.standard_normal(n)) - 100, 0)
    return payoff, payoff


def doubling(level):
    return 2**level


@dataclass(frozen=True)
class Priced:
    problem: rm.Hierarchy
    value: float
    rmse: float


def _priced(payoff, scheme, value, rmse, model=MARKET):
    return Priced(rm.Pricing(model, payoff, scheme), value, rmse)


PRICES = {
    "call, Euler": _priced(rm.European(100, 1), rm.Euler(), CALL, 0.05),
    "call, Milstein": _priced(rm.European(100, 1), rm.Milstein(), CALL, 0.05),
    "call, Exact": _priced(rm.European(100, 1), rm.Exact(), CALL, 0.05),
    "strike 215, Exact": _priced(rm.European(215, 1), rm.Exact(), call_value(215), 3e-4),
    "strike 170, Milstein": _priced(rm.European(170, 1), rm.Milstein(), call_value(170), 6e-3),
    "no volatility, Euler": _priced(
        rm.European(100, 1), rm.Euler(), 100 * (1 - DISCOUNT), 0.01, rm.BlackScholes(100, 0.05, 0)
    ),
    "Asian, Exact": _priced(rm.Asian(100, 1), rm.Exact(), ASIAN, 0.03),
    "digital, Milstein": _priced(rm.Digital(100, 1), rm.Milstein(), DIGITAL, 2e-3),
    "barrier, Milstein": _priced(
        rm.Barrier(100, 1, barrier=85, style="down-and-out"), rm.Milstein(), BARRIER, 0.06
    ),
    "Heston put": _priced(  # Lewis's reference price
        rm.European(80, 1, "put"),
        None,
        7.958878,
        0.08,
        rm.Heston(100, 0.01, 0.04, 4, 0.25, 1, -0.5, 0.02),
    ),
    "user's Euler call": Priced(rm.Hierarchy.from_functions(euler_call, doubling), CALL, 0.1),
    "user's exact call": Priced(rm.Hierarchy.from_functions(exact_call, doubling), CALL, 0.1),
}

ESTIMATORS = {
    "MonteCarlo": rm.MonteCarlo(),
    "MLMC": rm.MLMC(),
    "ML2R": rm.ML2R(),
    "ML2R, closed form": rm.ML2R(adaptive=False),
    "RichardsonRomberg": rm.RichardsonRomberg(),
    "UnbiasedMLMC": rm.UnbiasedMLMC(),
    "MLQMC, Sobol": rm.MLQMC(),
    "MLQMC, lattice": rm.MLQMC("lattice", "bridge"),
}


def error_and_coverage(estimator, priced, seeds):
    """The true RMSE over the one asked for, the intervals' coverage, and the runs that failed."""
    results = [
        estimator.estimate(priced.problem, rmse=priced.rmse, rng=seed, backend=rm.CPU(threads=1))
        for seed in range(seeds)
    ]
    errors = np.array([result.value - priced.value for result in results])
    covered = [low <= priced.value <= high for low, high in (r.interval() for r in results)]
    failed = sum(not result.converged for result in results)
    return np.sqrt(np.mean(errors**2)) / priced.rmse, np.mean(covered), failed
