"""The losses and the spreads of tranches of a credit pool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Unpack, final

import numpy as np

from riskmlmc import checks
from riskmlmc.estimators.base import Estimator
from riskmlmc.estimators.mlmc import MLMC
from riskmlmc.hierarchies.samples import Drivers
from riskmlmc.hierarchies.simulated import Simulated
from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.numerics.elementary import positive_part
from riskmlmc.numerics.orders import Orders
from riskmlmc.problems.credit_pool import POINTS_AT_ONCE, CreditPool, PoolGrid, PoolPath
from riskmlmc.programs.program import Program, join
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.result import Result
from riskmlmc.runs.run import Run, Unattainable

# The default time step, as a share of the longest stable one. At 1 the finest ripples never fade.
STEP_SHARE = 0.4
# A program has an instruction for each call of the step, so this bounds its memory.
MOST_CALLS = 2**21
# A task has at least this many paths, as long as they take at most this many steps of a point.
FILLED_LANES, LONGEST_TASK = 64, 2**28
# A spread is made linear about a first estimate. That has this relative error in the annuity, and
# this many times the error asked for in the spread.
ANNUITY_ERROR, FIRST_ERROR = 0.005, 5.0
# The share of the error asked for that is left for the linear form.
LINEAR_SHARE = 0.9

Tranche = tuple[float, float]
Monitoring = Literal["continuous", "discrete"]


def _tranches(name: str, value: Any) -> tuple[Tranche, ...]:
    checked = checks.each(checks.increasing(checks.share))(name, value)
    if any(len(pair) != 2 for pair in checked):
        raise checks.refuse(name, value, "a list of pairs (attachment, detachment)")
    return tuple((low, high) for low, high in checked)


def _book(total: Values, defaulted: Values, constants: Values) -> Values:
    """Add a multiple of the share of a tranche that is lost."""
    severity, low, high, weight = constants
    loss = severity * defaulted[0]
    lost = (positive_part(loss - low) - positive_part(loss - high)) / (high - low)
    return (total[0] + weight * lost,)


@dataclass(frozen=True)
class _Tranches(Simulated):
    """For each tranche, a constant plus a weighted sum of its losses on evenly spaced dates."""

    pool: CreditPool
    maturity: float
    tranches: Sequence[Tranche] = ((0.0, 1.0),)
    monitoring: Monitoring = field(default="continuous", kw_only=True)
    dates_per_year: int = field(default=4, kw_only=True)
    space_step: float | None = field(default=None, kw_only=True)
    time_step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            pool=checks.instance_of(CreditPool),
            maturity=checks.years,
            tranches=_tranches,
            monitoring=checks.one_of("continuous", "discrete"),
            dates_per_year=checks.whole(1, 52),
            space_step=checks.optional(checks.positive),
            time_step=checks.optional(checks.positive),
        )
        stable = self.pool.stable_step(self._first_space_step)
        if self.time_step is not None and self.time_step > stable * (1 + 1e-12):
            allowed = (
                f"at most space_step**2 / (1 + 2 correlation**2) = {stable:.6g}, for stability"
            )
            raise checks.refuse("time_step", self.time_step, allowed)
        if abs(self.pool.drift) * self._first_space_step > 1:
            allowed = f"at most 1 / |drift| = {1 / abs(self.pool.drift):.6g}, for stability"
            raise checks.refuse("space_step", self.space_step, allowed)
        if self.deepest_level < 2:
            raise checks.InputError("this grid is too fine to be refined twice", "space_step")

    @property
    def _terms(self) -> Floats:
        """For each tranche, its constant and then the weight of each date's loss."""
        return np.tile(np.eye(1 + self._dates)[-1], (len(self.tranches), 1))

    @property
    def _dates(self) -> int:
        return max(round(self.maturity * self.dates_per_year), 1)

    @property
    def _period(self) -> float:
        return self.maturity / self._dates

    def cost(self, level: int) -> float:
        """In steps of one point.

        Parameters
        ----------
        level
            The level, from 0.

        Returns
        -------
        float
            The points times the time steps, of the fine grid and of any coarse one.
        """
        return float(sum(self._work(n) for n in range(max(level - 1, 0), level + 1)))

    def task_size(self, level: int) -> int:
        # A call takes about as long for one path as for a few dozen.
        filled = min(FILLED_LANES, LONGEST_TASK // self._work(level))
        return max(super().task_size(level), filled)

    def summary_size(self, level: int) -> int:
        return self.task_size(level)

    def drivers(self, level: int) -> Drivers:
        return Drivers(np.linspace(0, self.maturity, self._steps(level) + 1), 1, True, True)

    @property
    def refinement(self) -> int:
        """Each level divides the time step by 4."""
        return 4

    @property
    def orders(self) -> Orders:
        return Orders(1.0, 2.0)

    @cached_property
    def deepest_level(self) -> int:
        return sum(self._work(n) <= MOST_CALLS * POINTS_AT_ONCE for n in range(12)) - 1

    @property
    def resolution(self) -> float:
        return 1e-10

    @property
    def _is_vector(self) -> bool:
        return True

    @cached_property
    def _first_space_step(self) -> float:
        typical = float(np.median(self.pool.distance))
        spread = self._period if self.monitoring == "discrete" else self.maturity / 4
        scale = min(typical / 4, math.sqrt(spread), 0.5 / (abs(self.pool.drift) + 1e-9))
        return self.space_step or typical / math.ceil(typical / scale - 1e-9)

    def _steps(self, level: int) -> int:
        longest = self.time_step or STEP_SHARE * self.pool.stable_step(self._first_space_step)
        return int(self._dates * math.ceil(self._period / longest - 1e-9) * 4**level)

    def _grid(self, level: int) -> PoolGrid:
        period = self._period if self.monitoring == "discrete" else 0.0
        return PoolGrid(self.pool, self._first_space_step / 2**level, self.maturity, period)

    def _work(self, level: int) -> int:
        return len(self._grid(level).places) * self._steps(level)

    def _path(self, program: Program, level: int) -> PoolPath:
        return PoolPath(program, self._grid(level), self.maturity / self._steps(level))

    def _written(self, level: int, driven: bool) -> Program:
        program, terms, parts = Program(), self._terms, 4 if level else 1
        paths = [self._path(program, n) for n in ((level, level - 1) if level else (0,))]
        totals = [program.variables(terms[:, 0]) for _ in paths]
        for weights in terms[:, 1:].T:
            loop = program.loop(self._steps(level) // parts // self._dates)
            normals = loop.normals(parts, loop.turns * driven)
            paths[0].advance(loop, *normals.T[..., None])
            if level:
                paths[1].advance(loop, normals)
            table = np.insert(np.column_stack([self.tranches, weights]), 0, self._severity, 1)
            for path, own in zip(paths, totals, strict=True):
                defaulted = path.defaulted(program)
                program.loop(len(own)).update(_book, own[:, None], defaulted, table)
        program.outputs = join(*totals)
        return program

    @property
    def _severity(self) -> float:
        return 1 - self.pool.recovery


@final
@dataclass(frozen=True)
class TrancheLoss(_Tranches):
    """The expected share of each tranche that is lost by `maturity`, as a vector.

    Each level halves the space step and quarters the time step.

    Parameters
    ----------
    pool
        The firms.
    maturity
        In years from today: above 0 and at most 150.
    tranches
        Pairs of attachment and detachment, as shares of the pool. By default the whole pool.
    monitoring, dates_per_year
        With ``"discrete"`` a firm defaults only if its distance is below 0 on one of evenly spaced
        dates. With ``"continuous"`` it defaults as soon as it touches 0.
    space_step, time_step
        Those of level 0, in distance to default and in years. By default they suit the pool.

    Raises
    ------
    InputError
        If an argument is outside its range, the steps break the scheme's stability bounds, or the
        grid is too fine to be refined twice.

    References
    ----------
    M. Giles and L. Szpruch, "Multilevel Monte Carlo methods for applications in finance", 2013,
    section 7.1.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> pool = CreditPool(distance=5, drift=0.08, correlation=0.2)
    >>> losses = TrancheLoss(pool, maturity=5, tranches=[(0, 0.03), (0.03, 0.06)])
    >>> rm.MLMC().estimate(losses, rmse=0.002, rng=1).value.round(1)
    array([0.3, 0. ])
    """


@final
@dataclass(frozen=True)
class _Swaps(_Tranches):
    """For each tranche, ``a + b protection + c annuity`` with a row of `mix`."""

    mix: Floats = field(kw_only=True)

    @property
    def _terms(self) -> Floats:
        period = self._period
        discounts = np.exp(-self.pool.rate * period * np.arange(1, self._dates + 1))
        protection = np.append(0.0, discounts - np.append(discounts[1:], 0.0))
        annuity = period * np.append(discounts.sum(), -discounts)
        return np.asarray(self.mix @ [np.eye(self._dates + 1)[0], protection, annuity])


def tranche_spreads(
    pool: CreditPool,
    maturity: float,
    tranches: Sequence[Tranche],
    *,
    monitoring: Monitoring = "continuous",
    dates_per_year: int = 4,
    space_step: float | None = None,
    time_step: float | None = None,
    estimator: Estimator | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """The yearly premium at which protection on each tranche is fair; 0.01 is 100 basis points.

    Premiums are paid on what is left of the tranche on each date, and losses are made good then.
    The spread is a ratio of two means, and its error covers both.

    Parameters
    ----------
    pool
        The firms, and the rate that discounts both legs.
    maturity
        In years from today.
    tranches
        Pairs of attachment and detachment, as shares of the pool.
    monitoring, space_step, time_step
        As for `TrancheLoss`.
    dates_per_year
        Payment dates a year, from 1 to 52. With ``"discrete"`` monitoring they are also the dates
        of default.
    estimator
        For the final estimate; by default `MLMC`.
    **options
        `RunOptions`. The error asked for is that of each spread.

    Returns
    -------
    Result
        A vector with a spread for each tranche. It has ``converged=False`` if a tranche is lost so
        soon that it has no fair spread.

    Raises
    ------
    InputError
        As for `TrancheLoss`, or if an option is unknown or outside its range.

    Examples
    --------
    With no drift, ``d = 2 Phi(-2)`` of the pool defaults within a year. With one date, the spread
    on the whole pool is ``0.6 d / (1 - 0.6 d)``:

    >>> import riskmlmc as rm
    >>> pool = rm.CreditPool(distance=2, drift=0, correlation=0.2, recovery=0.4)
    >>> result = rm.tranche_spreads(pool, 1, [(0, 1)], dates_per_year=1, rmse=0.001, rng=1)
    >>> print(abs(result.value - 0.02807) < 4 * result.rmse)
    [ True]
    """
    chosen = checks.optional(checks.instance_of(Estimator))("estimator", estimator) or MLMC()
    annuity_only = np.tile([0.0, 0.0, 1.0], (len(_tranches("tranches", tranches)), 1))
    swaps = _Swaps(
        *(pool, maturity, tranches),
        monitoring=monitoring,
        dates_per_year=dates_per_year,
        space_step=space_step,
        time_step=time_step,
        mix=annuity_only,
    )
    with Run.start(options, swaps, chosen) as run:
        with run.aside(rel_rmse=ANNUITY_ERROR, shown=True):
            annuity = MLMC().solve(swaps, run)
        spreads = np.zeros(len(annuity_only))
        result = Result.of(run, spreads * np.nan, spreads + np.inf, spreads + np.inf, vector=True)
        for share, own in ((FIRST_ERROR, MLMC()), (LINEAR_SHARE, chosen)) * 3:
            if run.failed or not np.all(annuity.value > 0):
                break
            # A step of Newton's method for the root of protection - spread annuity.
            mix = np.column_stack([spreads, 1 / annuity.value, -spreads / annuity.value])
            with run.scaled(share):
                found = own.solve(replace(swaps, mix=mix), run)
            if not np.isfinite(found.value).all():
                break
            left = np.abs(found.value - spreads) * annuity.rmse / annuity.value
            figures = found.value, found.std_error, found.bias + left
            result, spreads = Result.of(run, *figures, found.level_rows, vector=True), found.value
            if (result.rmse <= run.target(result.value)).all():
                return result
        with run.attempt():
            if not run.failed:
                raise Unattainable("A tranche is lost so soon that it has no fair spread.")
        return result.ending(run)
