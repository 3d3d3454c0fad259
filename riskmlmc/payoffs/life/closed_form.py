"""The value at the horizon of flows that do not depend on the market.

Given the life factors they are fixed payments. They are linear in the mass lapse and in the
multiple of expenses. In the mortality index and the lapse factor they are so smooth that a
polynomial through a few projections has them to many digits. So the value is a polynomial in those
four numbers, whose coefficients are sums of bond prices.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyvander

from riskmlmc.models.base import Model
from riskmlmc.models.life.factors import EXPENSE, LAPSE, MASS_LAPSE, MORTALITY
from riskmlmc.models.observables import Claim
from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.numerics.elementary import exp
from riskmlmc.payoffs.base import DerivedLeg, Leg
from riskmlmc.payoffs.life.kinds import KINDS
from riskmlmc.payoffs.life.projection import MONTHS, Basis, projected, steepest_slope
from riskmlmc.payoffs.life.run_off import RunOff
from riskmlmc.payoffs.rates.maturities import on_nodes
from riskmlmc.payoffs.rates.netting import fixed_payments
from riskmlmc.payoffs.schedule.cash_flows import rounded
from riskmlmc.programs.linear import affine, linear
from riskmlmc.programs.polynomials import polynomial_in
from riskmlmc.programs.program import Program, Slots

# The error of the polynomial, as a share of the flows before they are netted.
TOLERANCE = 1e-7
# Powers above this would cost more digits than they gain. It serves multiples from 1/20 to 20.
HIGHEST_POWER = 31
WIDEST_LOG_MULTIPLE = 3.0
# A direction in the coefficients is dropped if it is this much smaller than the largest.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class _Axis:
    """A factor whose span is mapped onto -1 to 1. Beyond it, the value is that at its end."""

    middle: float
    reach: float
    count: int

    @classmethod
    def over(cls, span: tuple[float, float], slope: float) -> "_Axis":
        """`slope` is that of the log of a force in the factor."""
        limit = WIDEST_LOG_MULTIPLE / (slope or math.inf) or math.inf
        low, high = np.clip(span, -limit, limit).tolist()
        middle, reach = (low + high) / 2, (high - low) / 2
        if not slope * reach:
            return cls(middle, 1.0, 1)
        # exp(-c exp(z)) is bounded within pi / 2 of the real line, which sets Bernstein's ellipse.
        digits = math.asinh(math.pi / (2 * slope * reach))
        return cls(middle, reach, min(math.ceil(-math.log(TOLERANCE) / digits), HIGHEST_POWER) + 1)

    @property
    def nodes(self) -> Floats:
        return np.asarray(self.middle + self.reach * chebpts1(self.count))

    def powers(self, values: Floats, axis: int) -> Floats:
        """The coefficients of the polynomial through these values at the nodes."""
        matrix = polyvander(chebpts1(self.count), self.count - 1)
        rows = np.moveaxis(values, axis, 0)
        solved = np.linalg.solve(matrix, rows.reshape(self.count, -1)).reshape(rows.shape)
        return np.moveaxis(solved.astype(np.float64), 0, axis)


def _within(factor: Values, constants: Values) -> Values:
    middle, reach, least, is_log = constants
    held = min(max((factor[0] - middle) / reach, least), 1.0)
    return (exp(factor[0]) if is_log else held,)


def _received(memory: Values, market: Values, terms: Values) -> tuple[Values, float]:
    return memory, market[0]


@dataclass(frozen=True, eq=False)
class _Value:
    """The polynomial whose coefficients are ``loadings @ scores @ prices``.

    Attributes
    ----------
    factors
        For each, its number of powers and the constants of `_within`.
    bonds
        The forms of the logs of the prices, in what is observed after the factors.
    """

    factors: Sequence[tuple[int, Values]]
    bonds: Floats
    scores: Floats
    loadings: Floats

    def __call__(self, program: Program, observed: Slots) -> Slots:
        own, market = np.split(observed[0], [len(self.factors)])
        loop, prices = program.loop(1), program.allocate(len(self.bonds), 1)
        variables = [
            loop.compute(_within, program.allocate(1), factor, constants)
            for factor, (_, constants) in zip(own[:, None], self.factors, strict=True)
        ]
        affine(program.loop(len(prices)), prices, market, self.bonds, exponential=True)
        coefficients = linear(program, self.loadings, linear(program, self.scores, prices[:, 0]))
        shape = [count for count, _ in self.factors]
        return polynomial_in(program, coefficients.reshape(shape), variables)[None]


def closed_form_legs(
    run_offs: Sequence[RunOff], model: Model, horizon: float, kinds: Collection[str] = KINDS
) -> list[Leg]:
    """Legs that end by the horizon, and are worth these kinds of flow. See `can_project`."""
    currencies = by_currency(run_offs).items()
    return [leg for c, own in currencies for leg in _in_currency(own, c, model, horizon, kinds)]


def by_currency(run_offs: Sequence[RunOff]) -> dict[str | None, list[RunOff]]:
    """Those of each currency."""
    currencies = dict.fromkeys(own.currency for own in run_offs)
    return {name: [own for own in run_offs if own.currency == name] for name in currencies}


def _in_currency(
    run_offs: Sequence[RunOff],
    currency: str | None,
    model: Model,
    horizon: float,
    kinds: Collection[str],
) -> list[Leg]:
    spans = model.life_factors.spans_at(horizon) if horizon else {}
    slope = max((steepest_slope(own, model) or 0.0 for own in run_offs), default=0.0)
    lapsing = [own.lapse_rates[0] for own in run_offs if own.lapse_rates is not None]
    deaths = _Axis.over(spans.get(MORTALITY, (0.0, 0.0)), slope)
    lapses = _Axis.over(spans.get(LAPSE, (0.0, 0.0)), float(any(map(np.any, lapsing))))
    mass = np.arange(1.0 + (MASS_LAPSE in spans and bool(lapsing)))
    flows = projected(run_offs, model, Basis(horizon, deaths.nodes, lapses.nodes, mass))
    values = sum((flows[kind] for kind in kinds), np.zeros_like(flows["expenses"]))
    moving = flows["expenses"] * (rounded(MONTHS) >= horizon)[:, None, None, None]
    # A part of a book has the whole's scenarios, so what is observed must not hang on amounts.
    has_expenses = any(flow.kind == "expenses" for own in run_offs for flow in own.flows)
    is_moving = EXPENSE in spans and "expenses" in kinds and has_expenses
    values = np.stack([values - moving, moving], -1) if is_moving else values[..., None]
    is_due = np.asarray(values.any(axis=(1, 2, 3, 4)))
    is_due[math.floor(12 * horizon) + 1] |= not is_due[rounded(MONTHS) > horizon].any()
    dates, values = MONTHS[is_due], values[is_due]
    values[:, :, 1:] -= values[:, :, :1]
    powers = lapses.powers(deaths.powers(values, 1), 3)
    constants = {
        MORTALITY: (deaths.middle, deaths.reach, -1.0, 0.0),
        MASS_LAPSE: (0.0, 1.0, 0.0, 0.0),
        LAPSE: (lapses.middle, lapses.reach, -1.0, 0.0),
        EXPENSE: (0.0, 1.0, 0.0, 1.0),
    }
    sizes = zip(constants.items(), powers.shape[1:], strict=True)
    factors = {name: (count, own) for (name, own), count in sizes if count > 1}
    return _legs(dates, powers.reshape(len(dates), -1), factors, Claim(currency), model, horizon)


def _legs(
    dates: Floats,
    powers: Floats,
    factors: Mapping[str, tuple[int, Values]],
    claim: Claim,
    model: Model,
    horizon: float,
) -> list[Leg]:
    if not factors:
        return fixed_payments(dates, powers[:, 0], model, horizon, claim)
    is_early, prices = rounded(dates) < horizon, model.claim_prices
    legs = fixed_payments(dates[is_early], powers[is_early, 0], model, horizon, claim)
    # What the year's deaths add to its flows is carried to the horizon at today's forward rates.
    growth = prices(claim, dates)[is_early] / prices(claim, np.array([horizon]))
    surprises = growth @ powers[is_early]
    surprises[0] = 0.0
    dates, powers = np.append(horizon, dates[~is_early]), np.vstack([surprises, powers[~is_early]])
    dates, like = np.unique(rounded(dates), return_inverse=True)
    nodes, weights = on_nodes(dates, model.bond_form(claim, horizon, dates))
    amounts = weights[like].T @ powers
    left, sizes, right = np.linalg.svd(amounts, full_matrices=False)
    rank = max(int((sizes > NEGLIGIBLE * sizes[0]).sum()), 1)
    scores, loadings = (left * sizes)[:, :rank].T, right[:rank].T
    value = _Value([*factors.values()], nodes.table(len(amounts)), scores, loadings)
    observes = *factors, *nodes.loadings
    when, terms = np.array([horizon]), np.empty((1, 0))
    sale = DerivedLeg(_received, observes, when, terms, closed_form=True, derive=value)
    return [*legs, replace(sale, currency=claim.currency)]
