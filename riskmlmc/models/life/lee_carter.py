"""Uncertain future mortality, in the manner of Lee and Carter."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, final

import numpy as np

from riskmlmc import checks, labels
from riskmlmc.models.base import Model
from riskmlmc.models.dynamics import Dynamics, Observer, merged_normals
from riskmlmc.models.economy.economy import Economy
from riskmlmc.models.economy.factors import RandomWalk
from riskmlmc.models.life.factors import MORTALITY, LifeFactors, Spans
from riskmlmc.models.observers import first_factor
from riskmlmc.models.overlay import Overlay
from riskmlmc.numerics.arrays import Floats, Integers, ScalarFunction, Values
from riskmlmc.programs.program import Loop, Slots


def _walk(state: Values, normals: Values, constants: Values) -> Values:
    return (state[0] + constants[0] + constants[1] * normals[0],)


@functools.lru_cache(maxsize=64)
def _of_the_market(move: ScalarFunction) -> ScalarFunction:
    def market_move(state: Values, normals: Values, constants: Values) -> Values:
        result: Values = move(state[:-1], normals[:-1], constants)
        return result

    return market_move


@dataclass(frozen=True, eq=False)
class _WithWalk(Dynamics):
    """A market's state, normals and constants, each followed by those of a random walk."""

    market: Dynamics = field(kw_only=True)

    def approximated(self) -> Dynamics:
        return replace(self, market=self.market.approximated())

    def advance(self, loop: Loop, state: Slots, normals: Slots, steps: Integers) -> None:
        self.advance_over(loop, state, np.atleast_2d(normals)[:, None], steps)

    def advance_over(self, loop: Loop, state: Slots, normals: Slots, steps: Integers) -> None:
        market = replace(self.market, constants=self.constants[:, :-2], bridge=self.bridge)
        market.advance_over(loop, state[:-1], normals[..., :-1], steps)
        own = merged_normals(loop, normals[..., -1:])
        loop.update(_walk, state[-1:], own, self.constants[steps, -2:])

    def observe(
        self, loop: Loop, name: str, target: Slots, state: Slots, times: Integers, turns: Integers
    ) -> None:
        if name == "mortality":
            super().observe(loop, name, target, state[-1:], times, turns)
        else:
            self.market.observe(loop, name, target, state[:-1], times, turns)


def _by_age(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    is_series = labels.labels_of(value) is not None and value.ndim == 1
    pairs = checks.each(checks.each(checks.finite))(
        name, value.items() if is_series or isinstance(value, Mapping) else value
    )
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) != len(pairs):
        raise checks.refuse(name, value, "pairs of an age and a number, each age once")
    return tuple(sorted(pairs))


@final
@dataclass(frozen=True)
class LeeCarter(Overlay):
    """A `market`, and a mortality index `k`: a random walk from 0 that is independent of it.

    In year `t` a life table's force of mortality at age `x` is multiplied by ``exp(b(x) k(t))``,
    with `k` as it stands at that year's end. Payoffs observe `k` as ``"mortality"``.

    Parameters
    ----------
    market
        A risk-neutral model that has no mortality factor of its own.
    vol
        The standard deviation of a year's move in `k`, from 0.
    drift
        The mean move of `k` a year. With ``b = 1``, -0.015 is an improvement of 1.5% a year.
    sensitivities
        `b` at some ages, as a mapping or as pairs. It is linear between them and flat outside.
    premia, equity_premium, rate_premium
        Real-world drifts a year, which apply to `market`; see `with_premia`.

    Raises
    ------
    InputError
        If `market` has premia or a mortality factor, `vol` is negative, or an age is given twice.

    References
    ----------
    L. Callot, N. Haldrup and M. Kallestrup-Lamb, "Deterministic and stochastic trends in the
    Lee-Carter mortality model", CREATES Research Paper 2014-44, on the model of Lee and Carter
    (1992).

    Examples
    --------
    A payment of 1 to those who survive a year, against quadrature over `k`:

    >>> import riskmlmc as rm
    >>> from scipy.stats import norm
    >>> model = rm.LeeCarter(rm.BlackScholes(100, 0, 0.2), vol=0.1, drift=-0.015)
    >>> pension = rm.Annuity(1, age=90, life_table=rm.LifeTable([90], [0.2]), term=1)
    >>> result = rm.price(model, pension, rmse=1e-4, rng=1)
    >>> survival = norm.expect(lambda k: 0.8 ** np.exp(k), loc=-0.015, scale=0.1, lb=-1, ub=1)
    >>> abs(result.value + float(survival)) < 4 * result.rmse
    True
    """

    vol: float
    drift: float = 0.0
    sensitivities: Mapping[float, float] | Sequence[Sequence[float]] = ((0.0, 1.0),)
    _span: tuple[float, float] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(
            self, vol=checks.non_negative, drift=checks.finite, sensitivities=_by_age
        )
        if "mortality" in self.market.risk_factors:
            raise checks.refuse("market", self.market, "a model without a mortality factor")

    def stepped_by(self, scheme: Callable[[Model], Dynamics]) -> Dynamics:
        market = super().stepped_by(scheme)
        steps = np.diff(market.times)
        bridge = market.bridge and replace(market.bridge, move=_of_the_market(market.bridge.move))
        changes: dict[str, Any] = {
            "initial": (*market.initial, 0.0),
            "normals": market.normals + 1,
            "constants": np.c_[market.constants, self.drift * steps, self.vol * np.sqrt(steps)],
            "observers": {**market.observers, "mortality": Observer(first_factor)},
            "bridge": bridge,
        }
        shared = {name: getattr(market, name) for name in Dynamics.__dataclass_fields__}
        return _WithWalk(**shared | changes, market=market)

    def as_economy(self) -> Economy | None:
        economy = super().as_economy()
        return economy and economy.with_factors({"mortality": RandomWalk(self.vol, self.drift)})

    def mortality_sensitivity(self, ages: Floats) -> Floats:
        return np.asarray(np.interp(ages, *np.array(self.sensitivities).T))

    @property
    def life_factors(self) -> LifeFactors:
        spans = {} if self._span is None else {MORTALITY: self._span}
        return LifeFactors((self.drift, self.vol), {**self.market.life_factors.spans, **spans})

    def spanning(self, spans: Spans) -> Model:
        return replace(self, _span=spans.get(MORTALITY))

    @property
    def risk_factors(self) -> tuple[str, ...]:
        return *self.market.risk_factors, "mortality"

    def without_risk(self, factor: str) -> Self:
        return replace(self, vol=0.0) if factor == "mortality" else super().without_risk(factor)
