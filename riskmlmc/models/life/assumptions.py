"""Lapse and expense risk: assumptions that the first year changes for good."""

from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.models.economy.economy import Economy
from riskmlmc.models.economy.factors import RandomWalk
from riskmlmc.models.life.factors import (
    ASSUMPTIONS,
    EXPENSE,
    LAPSE,
    MASS_LAPSE,
    LifeFactors,
    Spans,
)
from riskmlmc.models.overlay import Overlay
from riskmlmc.models.real_world.marginal import SCORES, Marginal

# The chance of a shock of the stated size: once in 200 years.
TAIL = 0.005

_rise = checks.Number("a relative rise from 0 to 3 (0.5 is 50%)", 0, 3)


def life_marginals(
    *,
    lapse: float = 0.0,
    expense: float = 0.0,
    mass_lapse: float = 0.0,
    mass_lapse_probability: float = 0.05,
) -> dict[str, Any]:
    """Marginals for a `RealWorld`, from the size of each shock that comes once in 200 years.

    They are distributions of three numbers, for which a `RealWorld` takes any others too.

    ``"lapse"``
        The log of a multiple of the force of lapse, in every step that ends at the horizon or
        later. Here it is normal, with a median of 0.
    ``"expense"``
        The log of a multiple of all expenses from the horizon on, likewise.
    ``"mass lapse"``
        The share of the policies in force that leaves at the first end of a step from the horizon
        on, on the usual terms. Here it is 0 in most years, and otherwise its force is exponential.

    Parameters
    ----------
    lapse, expense
        The rise at 99.5%; 0.5 is 50%. The fall at 0.5% is to one over that multiple.
    mass_lapse
        The share at 99.5%, below 1.
    mass_lapse_probability
        The chance of a mass lapse of any size, above 0.005.

    Returns
    -------
    dict
        By name, those whose size is above 0.

    Raises
    ------
    InputError
        If an argument is outside its range.

    Examples
    --------
    A policy pays 100 a year from now, unless it lapses. A mass lapse takes 40% of that:

    >>> import riskmlmc as rm
    >>> market = rm.BlackScholes(100, 0, 0.2)
    >>> world = rm.RealWorld(market, rm.life_marginals(mass_lapse=0.4))
    >>> result = rm.NestedRisk(rm.Assurance(0, 2, premium=100), market, world).scr(rmse=0.5, rng=1)
    >>> abs(result.value - 40) < 4 * result.rmse
    True
    """
    from scipy.special import log_ndtr, ndtri

    rises = {LAPSE: _rise("lapse", lapse), EXPENSE: _rise("expense", expense)}
    found = {n: Marginal(-SCORES * np.log1p(own) / ndtri(TAIL)) for n, own in rises.items() if own}
    allowed = f"a probability above {TAIL} and below 1"
    chance = checks.Number(allowed, TAIL, 1, True)("mass_lapse_probability", mass_lapse_probability)
    if checks.share("mass_lapse", mass_lapse):
        force = -np.log1p(-checks.probability("mass_lapse", mass_lapse)) / np.log(chance / TAIL)
        exponentials = np.maximum(np.log(chance) - log_ndtr(-SCORES), 0.0)
        found[MASS_LAPSE] = Marginal(-np.expm1(-force * exponentials))
    return found


@final
@dataclass(frozen=True)
class _MovedAssumptions(Overlay):
    """An economy from the horizon on, in whose state the assumptions stay as they were drawn."""

    spans: Spans

    def as_economy(self) -> Economy | None:
        economy = super().as_economy()
        return economy and economy.with_factors(dict.fromkeys(ASSUMPTIONS, RandomWalk(0.0, 0.0)))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in set(ASSUMPTIONS).intersection(self.market.risk_factors):
            message = f"an economy with lapse or expense risk cannot name a factor {name!r}"
            raise checks.InputError(message, "model")

    @property
    def life_factors(self) -> LifeFactors:
        own = self.market.life_factors
        return replace(own, spans={**own.spans, **self.spans})


MovedAssumptions = _MovedAssumptions
