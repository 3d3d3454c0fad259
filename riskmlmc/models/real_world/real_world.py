"""The market's distribution at the horizon, from marginals and a copula."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, final

from riskmlmc import checks
from riskmlmc.market.volatility import as_curve
from riskmlmc.models.base import Model
from riskmlmc.models.economy import correlation as correlations
from riskmlmc.models.economy.economy import Economy
from riskmlmc.models.economy.factors import Lognormal, RandomWalk, Reverting, Spread
from riskmlmc.models.economy.process import Driver, GaussianProcess
from riskmlmc.models.life.factors import ASSUMPTIONS, MASS_LAPSE, SPAN_SCORE
from riskmlmc.models.real_world.credit import CYCLE, EVENTS, CreditEvents
from riskmlmc.models.real_world.marginal import Marginal, marginal
from riskmlmc.named import Named, by_name

VOL = " vol"
# A marginal whose quartiles lie beyond these is in other units: for a rate, and for a log return.
LARGEST_RATE_QUARTILE, LARGEST_LOG_QUARTILE = 0.2, 2.0
QUARTILE_SCORE, TAIL_SCORE = 0.6745, 2.5758


@final
@dataclass(frozen=True)
class RealWorld:
    """How an `Economy` moves up to the horizon, where that is not its pricing model with a drift.

    Each factor has its own distribution, and a Gaussian or a Student copula joins them. Implied
    vols may move, and issuers may migrate and default. Pass it as a `NestedRisk`'s `real_world`.
    :doc:`/real_world` has the details.

    Parameters
    ----------
    market
        The economy, with any premia, or a `LeeCarter` over it. A factor that is given no marginal
        has the normal one of this model. `BlackScholes` and `HullWhiteEquity` count as economies
        with the factors ``"equity"`` and ``"interest"``.
    marginals
        By name: a distribution from `scipy.stats` with its parameters, a sample, or a certain
        number. For an index or an exchange rate it is that of the log of its growth until the
        horizon. For a rate, a part of one, a spread or inflation, it is that of its distance from
        today's forward for the horizon. For ``"stoxx vol"`` it is that of the log of the number by
        which all of that factor's later vol is multiplied. ``"lapse"``, ``"expense"`` and
        ``"mass lapse"`` move insurance contracts: `life_marginals` describes and makes them.
    degrees_of_freedom
        Those of a Student copula, from 1 to 1000. With None the copula is Gaussian.
    correlation
        Entries of the copula's matrix that differ from the market's, as for `Economy`. It may name
        the moves in vol, those three and the ``"credit cycle"``, which are otherwise uncorrelated.
    credit
        Migrations and defaults.

    Raises
    ------
    CorrelationError
        If the matrix is not positive semi-definite.
    InputError
        If a name is unknown, or a marginal is no distribution or is far too wide for its units.

    Examples
    --------
    With a Student log return the SCR is ``100 (1 - exp(0.05 - 0.12 * 4.6041) / 1.02)``:

    >>> import riskmlmc as rm
    >>> from scipy import stats
    >>> market = rm.Economy("EUR", {"EUR": rm.Rates(0.02, 0.1, 0.01), "stoxx": rm.Index(0.2)})
    >>> world = rm.RealWorld(market, {"stoxx": stats.t(4, loc=0.05, scale=0.12)})
    >>> result = rm.NestedRisk(rm.Equity(100), market, world).scr(rel_rmse=0.01, rng=1)
    >>> abs(result.value - 40.684) < 4 * result.rmse
    True
    """

    market: Model
    marginals: Mapping[str, Any] = Named()
    degrees_of_freedom: float | None = field(default=None, kw_only=True)
    correlation: Any = field(default=None, kw_only=True)
    credit: CreditEvents | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            market=lambda name, own: checks.instance_of(Model)(name, own).in_factors(),
            marginals=by_name(marginal),
            degrees_of_freedom=checks.optional(checks.Number("a number from 1 to 1000", 1, 1000)),
            correlation=correlations.pairs,
            credit=checks.optional(checks.instance_of(CreditEvents)),
        )
        if self.credit is not None:
            self.credit.require_known(self.economy.prices.all_of(Spread))
        for name, own in self.marginals.items():
            self._check_marginal(name, own)
        self.process(1.0, self.moving_vols | self._correlated_vols)

    def _check_marginal(self, name: str, own: Marginal) -> None:
        drivers = {own.name: own.factor for own in self.economy.prices.process.drivers}
        known = [*drivers, *(factor + VOL for factor in self._vols), *self.assumptions]
        if name not in known:
            parts = [own for own, factor in drivers.items() if factor == name]
            hint = f"Name a part: {', '.join(parts)}." if parts else checks.suggest(name, known)
            raise checks.InputError(
                f"marginals has {name!r}, which is unknown. {hint}", "marginals"
            )
        if name == MASS_LAPSE and name in self.assumptions:
            if own.at(-SPAN_SCORE) < 0 or own.at(TAIL_SCORE) > 1:
                allowed = "the distribution of a share of policies, from 0 to 1"
                raise checks.refuse(f"marginals[{name!r}]", own, allowed)
            return
        factor = self.economy.factors.get(drivers.get(name, ""))
        quartiles = own.at([-QUARTILE_SCORE, QUARTILE_SCORE])
        is_rate = isinstance(factor, Reverting)
        too_wide = abs(quartiles).max() > (
            LARGEST_RATE_QUARTILE if is_rate else LARGEST_LOG_QUARTILE
        )
        # A level, or a multiple of one, has nothing below zero and lies about 1.
        is_level = own.quantiles[0] >= 0 and quartiles[0] > 0.6 and quartiles[0] < quartiles[1]
        if (too_wide or is_level) and not isinstance(factor, RandomWalk):
            meaning = (
                "a change in a rate (0.01 is 100 basis points)" if is_rate else "a log of growth"
            )
            raise checks.InputError(
                f"the marginal of {name!r} has its quartiles at {quartiles[0]:.3g} and "
                f"{quartiles[1]:.3g}, but must be that of {meaning}",
                "marginals",
            )

    @cached_property
    def economy(self) -> Economy:
        """The market, with any factor of an overlay among its own.

        :meta private:
        """
        economy = self.market.as_economy()
        assert economy is not None
        return economy

    @property
    def _vols(self) -> list[str]:
        """The factors whose vols can move."""
        factors = self.economy.factors
        kinds = (name for name, own in factors.items() if isinstance(own, Reverting | Lognormal))
        return [name for name in kinds if name + VOL not in factors]

    @property
    def assumptions(self) -> list[str]:
        """The factors of lapses and expenses, unless the economy has taken their names.

        :meta private:
        """
        return [name for name in ASSUMPTIONS if name not in self.economy.factors]

    def life_spans(self, horizon: float) -> dict[str, tuple[float, float]]:
        """Between what values each life factor that moves all but surely is at the horizon.

        :meta private:
        """
        spans = dict(self.market.life_factors.spans_at(horizon))
        for name in (own for own in (*spans, *self.assumptions) if own in self.marginals):
            low, high = self.marginals[name].at([-SPAN_SCORE, SPAN_SCORE]).tolist()
            spans[name] = min(low, 0.0), max(high, 0.0)  # A breakdown may hold it still.
        return spans

    @property
    def moving_vols(self) -> frozenset[str]:
        """The factors whose vols have a marginal.

        :meta private:
        """
        return frozenset(name for name in self._vols if name + VOL in self.marginals)

    @property
    def _correlated_vols(self) -> frozenset[str]:
        named = {name for pair in self.correlation for name in pair}
        return frozenset(name for name in self._vols if name + VOL in named)

    @property
    def is_gaussian(self) -> bool:
        """Whether all follows the law of `process`.

        :meta private:
        """
        return not (self.marginals or self.degrees_of_freedom)

    def process(self, horizon: float, moving_vols: Collection[str]) -> GaussianProcess:
        """The market's drivers, a still one for each vol and assumption, and the credit cycle.

        :meta private:
        """
        vols = sorted({*moving_vols, *self._correlated_vols})
        names = *(name + VOL for name in vols), *self.assumptions
        extras = [Driver(name, name, 0.0, as_curve(0.0)) for name in names]
        extras.append(Driver(CYCLE, CYCLE, 0.0, as_curve(1 / math.sqrt(horizon))))
        drivers = (*self.economy.prices.process.drivers, *extras)
        kept = {
            p: own for p, own in self.economy.correlation.items() if p[::-1] not in self.correlation
        }
        pairs = Named(tuple(kept.items())) | self.correlation
        return GaussianProcess(
            drivers, correlations.matrix_of(pairs, [own.name for own in drivers])
        )

    @property
    def risk_factors(self) -> tuple[str, ...]:
        """The market's, then each vol and assumption that moves, and any ``"credit events"``."""
        vols = (name + VOL for name in sorted(self.moving_vols))
        moved = (name for name in self.assumptions if name in self.marginals)
        return *self.market.risk_factors, *vols, *moved, *[EVENTS] * (self.credit is not None)

    def without_risk(self, factor: str) -> Self:
        """The real world in which one of `risk_factors` stays as it is expected today.

        Parameters
        ----------
        factor
            Its name.

        Returns
        -------
        RealWorld
            A changed copy.
        """
        checks.one_of(*self.risk_factors)("factor", factor)
        if factor == EVENTS:
            return replace(self, credit=None)
        drivers = self.economy.prices.process.drivers
        gone = {factor, *(own.name for own in drivers if own.factor == factor)}
        is_market = factor in self.market.risk_factors
        return replace(
            self,
            market=self.market.without_risk(factor) if is_market else self.market,
            marginals={name: own for name, own in self.marginals.items() if name not in gone},
        )
