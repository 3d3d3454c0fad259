"""Draw an economy's state at the horizon: by its own law, by a copula, or given a table's row.

The state is the pricing model's, so that its prices apply. The real world gives it another mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskmlmc import checks
from riskmlmc.market.volatility import as_curve
from riskmlmc.models.affine import Affine
from riskmlmc.models.economy.columns import Column, named_columns
from riskmlmc.models.economy.factors import Lognormal, Reverting
from riskmlmc.models.economy.prices import Prices
from riskmlmc.models.economy.process import GaussianProcess
from riskmlmc.models.observables import Component
from riskmlmc.models.rates import ornstein_uhlenbeck as ou
from riskmlmc.models.real_world import marginal
from riskmlmc.models.real_world.credit import CYCLE
from riskmlmc.models.real_world.real_world import VOL, RealWorld
from riskmlmc.numerics import covariance
from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.numerics.elementary import log
from riskmlmc.programs.linear import linear
from riskmlmc.programs.program import Program, Slots, join
from riskmlmc.programs.tabulated import tabulated

# Beyond these a marginal is cut off, so that no price overflows: for a rate, and for any other.
LARGEST_RATE_MOVE, LARGEST_LOG_MOVE = 1.0, 10.0
# A column that the model cannot move must match it to this, in the log or as a rate.
TOLERANCE = 1e-5
# A column whose median is this many times the model's, or so much less, is on another base.
OTHER_BASE = 10.0
# What stands for a vol of zero, where a factor is moved all the same. A price's is so large that
# its move is not put down to the short rate.
RATE_VOL, PRICE_VOL = 0.01, 10.0


def extra_columns(world: RealWorld) -> list[Column]:
    """What a table may set besides the economy's own quantities."""
    vols = (name + VOL for name in world.economy.factors)
    plain = dict.fromkeys([*world.assumptions, CYCLE], "linear")
    return [
        Column(name, name, Affine(0.0, {Component("level", name): 1.0}), scale)  # type: ignore[arg-type]
        for name, scale in (dict.fromkeys(vols, "log") | plain).items()
    ]


def _student_sinh(inputs: Values, constants: Values) -> Values:
    """The inverse hyperbolic sine of a normal times the common multiple."""
    size = abs(inputs[0]) * inputs[1]
    value = log(size + math.sqrt(size * size + 1.0))
    return (value if inputs[0] > 0.0 else -value,)


@dataclass(frozen=True, eq=False)
class HorizonLaw:
    """The law of some components at the horizon.

    Attributes
    ----------
    process
        The real world's.
    given
        The names of a table's columns, whose values the caller supplies.
    """

    prices: Prices
    world: RealWorld
    process: GaussianProcess
    horizon: float
    components: Sequence[Component]
    given: Sequence[str] = ()

    def means(self, times: Floats, world: RealWorld | None = None) -> Floats:
        """Each component's mean under the real world's Gaussian model, a row for each time."""
        economy, table = (world or self.world).economy, np.zeros((len(times), len(self.components)))
        for mean, own in zip(table.T, self.components, strict=True):
            if self.process.factor_of(own) in economy.factors:
                mean += (economy.prices.shock(own, times) - self.prices.shock(own, times)).constant
                mean += self.prices.start.get(own, 0.0)
                response = ou.duration if own.kind == "level" else ou.duration_integral
                for driver in self.process.drivers_of(own):
                    if drift := economy.drifts.get(driver.name):
                        mean += drift * response(driver.mean_reversion, times)
        return table

    @cached_property
    def mean(self) -> Floats:
        """That at the horizon."""
        return np.asarray(self.means(np.array([self.horizon]))[0])

    @cached_property
    def covariance(self) -> Floats:
        """That at the horizon, under the real world's Gaussian model."""
        return self._covariance(self.process)

    def _covariance(self, process: GaussianProcess) -> Floats:
        return np.asarray(process.step_covariances(self.components, 0.0, self.horizon)[0])

    def loosened(self, factors: Sequence[str], apart: Sequence[str] = ()) -> GaussianProcess:
        """The process in which these factors can move, even if they have no vol.

        Those that had none are independent of all others, and so are the factors `apart`.
        """
        variances = dict(zip(self.components, np.diag(self.covariance), strict=True))
        still = {own.name for own in self.process.drivers if not variances.get(own.level, 1.0)}
        still = {own.name for own in self.process.drivers if own.factor in factors} & still
        drivers = [
            replace(own, vol=as_curve(self._stand_in(own.factor))) if own.name in still else own
            for own in self.process.drivers
        ]
        groups = [d.name if d.name in still else d.factor * (d.factor in apart) for d in drivers]
        return GaussianProcess(
            tuple(drivers), self.process.correlation * np.equal.outer(groups, groups)
        )

    def _stand_in(self, factor: str) -> float:
        return RATE_VOL if isinstance(self.prices.factors.get(factor), Reverting) else PRICE_VOL

    @cached_property
    def by_factor(self) -> GaussianProcess:
        """The process in which each factor moves by itself."""
        factors = list(map(self.process.factor_of, self.components))
        return self.loosened(factors, factors)

    def write(self, program: Program) -> Slots:
        """The components' slots. The caller supplies the `given` columns, or else normals."""
        if self.given:
            return self._given_a_row(program)
        if not self.world.is_gaussian:
            return self._by_copula(program)
        normals = program.loop(1).normals(len(self.components), 1)[0]
        return linear(program, covariance.cholesky(self.covariance), normals, self.mean)

    @cached_property
    def columns(self) -> list[Column]:
        """Those of the table."""
        return named_columns(self.prices, self.horizon, self.given, extra_columns(self.world))

    @cached_property
    def _pinning(self) -> tuple[Floats, Floats, Floats]:
        """The columns' means and their loadings, and the gain of the state on their surprises."""
        table = np.vstack([own.form.table(1, self.components) for own in self.columns])
        pins, loose = (
            table[:, 1:],
            self._covariance(self.loosened([c.factor for c in self.columns])),
        )
        gain = loose @ pins.T @ covariance.inverse(pins @ loose @ pins.T)
        return table[:, 0] + pins @ self.mean, pins, gain

    def require_reachable(self, rows: Floats) -> None:
        """Refuse a table whose levels are on another base, or cannot all be reached at once."""
        means, pins, gain = self._pinning
        for own, mean, median in zip(self.columns, means, np.median(rows, axis=0), strict=True):
            if own.scale == "log" and abs(median - mean) > math.log(OTHER_BASE):
                raise checks.InputError(
                    f"scenarios[{own.name!r}] is about {math.exp(median):.4g}, where the economy "
                    f"expects about {math.exp(mean):.4g}. It must hold levels on the base of the "
                    "factor's spot",
                    "scenarios",
                )
        gaps = abs((rows - means) @ (pins @ gain - np.eye(len(means))).T).max(axis=0)
        if names := [name for name, gap in zip(self.given, gaps, strict=True) if gap > TOLERANCE]:
            raise checks.InputError(
                f"the economy cannot be steered to all of {', '.join(map(repr, names))}, by up to "
                f"{gaps.max():.2g}. Rates can match one yield for each of their parts. Leave some "
                "columns out, or give the Rates more parts",
                "scenarios",
            )

    def _given_a_row(self, program: Program) -> Slots:
        means, pins, gain = self._pinning
        left = np.eye(len(gain)) - gain @ pins
        free = self._root(left @ self.covariance @ left.T)
        row = program.loop(1).normals(len(means), 1)[0]
        inputs = join(row, program.loop(1).normals(len(free))[0])
        return linear(program, np.hstack([gain, free]), inputs, self.mean - gain @ means)

    def _root(self, matrix: Floats, rows: Any = slice(None)) -> Floats:
        """That of a conditional covariance. What rounding leaves of a variance counts as none."""
        is_free = np.diag(matrix) > covariance.SINGULAR * np.diag(self.covariance)[rows]
        return covariance.cholesky(matrix * np.outer(is_free, is_free))

    def _by_copula(self, program: Program) -> Slots:
        """Levels come from their marginals, and each integral from its own factor's bridge."""
        count = sum(own.kind == "level" for own in self.components)
        levels, marginals = self.components[:count], self.world.marginals
        scores, loop = self._scores(program, count), program.loop(1)
        draws = [
            tabulated(loop, score, marginal.REACH, self._quantiles(own))
            if own.name in marginals
            else score
            for own, score in zip(levels, scores[:, None], strict=True)
        ]
        is_own = np.array([own.name in marginals for own in levels])
        slopes = np.where(is_own, 1.0, np.sqrt(np.diag(self.covariance)[:count]))
        origins = [
            self._origin(c) if c.name in marginals else m
            for c, m in zip(levels, self.mean, strict=False)
        ]

        apart = self._covariance(self.by_factor)
        gain = apart[:, :count] @ covariance.inverse(apart[:count, :count])
        gain *= np.equal.outer(
            *(list(map(self.process.factor_of, c)) for c in (self.components, levels))
        )
        gain[:count] = np.eye(count)
        left = np.hstack([-gain[count:], np.eye(len(gain) - count)])
        bridges = self._root(left @ self.covariance @ left.T, slice(count, None))
        matrix = np.hstack([gain * slopes, np.vstack([np.zeros((count, len(bridges))), bridges])])
        constants = self.mean + gain @ (origins - self.mean[:count])
        for row, own in enumerate(levels):  # A price's marginal includes the short rate's part.
            if own.name in marginals and isinstance(self.prices.factors.get(own.name), Lognormal):
                rates = self.prices.level(own.name, self.horizon).table(1, self.components[count:])[
                    0, 1:
                ]
                matrix[row] -= rates @ matrix[count:]
                constants[row] -= rates @ constants[count:]
        inputs = join(*draws, program.loop(1).normals(len(bridges), 1)[0])
        return linear(program, matrix, inputs, constants)

    def _scores(self, program: Program, count: int) -> Slots:
        """Standard normals, one for each level, that the copula joins."""
        degrees, roots = (
            self.world.degrees_of_freedom,
            covariance.cholesky(self._copula_matrix(count)),
        )
        scores = linear(program, roots, program.loop(1).normals(count, 1)[0])
        if degrees is None:
            return scores
        multiples, reach, table = marginal.student_tables(degrees)
        loop = program.loop(1)
        multiple = tabulated(loop, loop.normals(1, 1)[0], marginal.REACH, multiples)
        sines = (
            loop.compute(_student_sinh, program.allocate(1), join(z, multiple))
            for z in scores[:, None]
        )
        return join(*(tabulated(loop, own, reach, table) for own in sines))

    def _copula_matrix(self, count: int) -> Floats:
        levels, drivers = self.components[:count], self.process.drivers
        if self.world.degrees_of_freedom or any(
            own.name in self.world.marginals for own in self.world.economy.prices.process.drivers
        ):
            numbers = [[own.level for own in drivers].index(level) for level in levels]
            return self.process.correlation[np.ix_(numbers, numbers)]
        # The market keeps its own law, in which mean reversion thins the correlations a little.
        is_still = np.diag(self.covariance)[:count] == 0
        still = {level.name for level, own in zip(levels, is_still, strict=True) if own}
        moving = tuple(replace(d, vol=as_curve(1.0)) if d.name in still else d for d in drivers)
        matrix = self._covariance(replace(self.process, drivers=moving))[:count, :count]
        return np.asarray(matrix / np.outer(*[covariance.deviations(matrix)] * 2))

    def _quantiles(self, level: Component) -> Floats:
        is_rate = isinstance(self.prices.factors.get(self.process.factor_of(level)), Reverting)
        limit = LARGEST_RATE_MOVE if is_rate else LARGEST_LOG_MOVE
        return np.asarray(self.world.marginals[level.name].quantiles.clip(-limit, limit))

    def _origin(self, level: Component) -> float:
        """A level's value when its marginal's quantity and all the integrals are zero."""
        factor = self.prices.factors.get(self.process.factor_of(level))
        if factor is None:
            return 0.0
        if isinstance(factor, Lognormal):
            form = self.prices.level(level.name, self.horizon) - self.prices.start[level]
        else:
            form = self.prices.shock(level, self.horizon)
        return -float(np.squeeze(form.constant))
