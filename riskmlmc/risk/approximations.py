"""Common shortcuts that assume a shape for the loss, and so cannot bound their own bias.

Each turns one set of scenarios into a distribution. Independent sets give the standard error.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, final

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.estimators.adaptive.stopping import LARGEST_GROWTH
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.moments import Moments
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.empirical import EmpiricalDistribution
from riskmlmc.risk.errors.budget import PLAN_MARGIN
from riskmlmc.risk.estimator import NestedEstimator, Solution, Solver
from riskmlmc.risk.few_paths.solver import BudgetedLeastSquares
from riskmlmc.risk.losses.base import UNIFORMS, NestedLoss
from riskmlmc.risk.measures import Measure
from riskmlmc.risk.search.pilot import Valued
from riskmlmc.risk.search.pilot_phase import PilotPhase
from riskmlmc.risk.tail.polynomial import Polynomial
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.runs.run import Run, Unattainable

# A set has 160 scenarios beyond the SCR, and this many sets give a standard error to 20%.
SCENARIOS, FEWEST_SETS = 2**15, 16
# A fitted distribution is laid out on this many points, evenly in log-odds up to this far.
POINTS, LOG_ODDS = 2**14, 18.0
# The least-squares proxy is run on this many times the scenarios that it was fitted to.
EVALUATIONS = 4
# The share of the losses to which a generalised Pareto tail is fitted: a thousand in a set.
PARETO_SHARE = 0.03
# Hosking and Wallis's plotting positions are ``(rank - 0.35) / size``.
PLOTTING_OFFSET = 0.35


class Approximation(NestedEstimator):
    """A shortcut. Its result has ``converged=False`` and an infinite `bias`."""

    @abstractmethod
    def _distribution(
        self, loss: NestedLoss, valued: Valued, draws: Draws, device: Device
    ) -> EmpiricalDistribution:
        """The loss's distribution, from one set of valued scenarios."""

    def _inner_count(self, pilot_phase: PilotPhase) -> int:
        return 2  # The fewest that give a variance.

    def solve_nested(
        self, loss: NestedLoss, measures: Sequence[Measure], focus: TailFocus | None, run: Run
    ) -> Solution:
        pilot_phase, found = PilotPhase(loss, measures, run), None
        with run.attempt():
            pilot_phase.prepare(None)
            loss, count = pilot_phase.loss, self._inner_count(pilot_phase)
            one_set = partial(self._read, loss, count, measures, pilot_phase.capital.value)
            stream, sets, cost = run.new_stream(), range(FEWEST_SETS), count * loss.paths_per_sample
            while sets:
                scenarios = range(sets.start * SCENARIOS, sets.stop * SCENARIOS)
                for _, part in run.totals(
                    run.tasks(one_set, (stream,), scenarios, SCENARIOS, cost)
                ):
                    found = part if found is None else found + part
                assert found is not None
                allowed = np.maximum(PLAN_MARGIN * run.target(found.mean), 1e-100)
                wanted = float((found.variance / allowed**2).max())
                run.require_affordable(wanted * SCENARIOS * cost)
                sets = range(sets.stop, int(min(wanted, LARGEST_GROWTH * sets.stop)))
            raise Unattainable(
                "This method has no control of its bias, so the true error is unknown. Only its "
                "standard error meets the target."
            )
        return _figures(pilot_phase, found), []

    def _read(
        self,
        loss: NestedLoss,
        count: int,
        measures: Sequence[Measure],
        capital: float,
        draws: Draws,
        device: Device,
    ) -> Moments:
        valued = Valued.of(loss, loss.scenarios(draws, device), count, draws, device)
        distribution = self._distribution(loss, valued, draws, device)
        values = [measure.pilot_estimate(distribution, capital).value for measure in measures]
        return Moments.of(np.array([values]))


@final
@dataclass(frozen=True)
class LeastSquares(Approximation):
    """Least-squares Monte Carlo: the distribution of a polynomial fitted to noisy valuations.

    It is ``method="least-squares"``. Cross-validation picks the degree. On a budget below 4
    million inner paths, the scenarios are spread wider than the real world's and the terms are
    selected one by one, as is usual in the industry. Nothing bounds the polynomial's error, so the
    result has ``converged=False`` and an infinite `bias`.
    """

    @property
    def method(self) -> str:
        return "least-squares"

    def solver(self, loss: NestedLoss, focus: TailFocus | None, run: Run) -> Solver:
        return BudgetedLeastSquares(self, loss, run)

    def _distribution(
        self, loss: NestedLoss, valued: Valued, draws: Draws, device: Device
    ) -> EmpiricalDistribution:
        proxy = Polynomial.fit(valued.features, valued.means - valued.known, valued.counts)
        own = draws.substream(UNIFORMS)
        fresh = (loss.scenarios(own.substream(n), device) for n in range(EVALUATIONS))
        losses = [scenarios.known + proxy(scenarios.features) for scenarios in fresh]
        return EmpiricalDistribution.of_sample(np.concatenate(losses))


@final
@dataclass(frozen=True)
class GaussianApproximation(Approximation):
    """A normal distribution with the loss's mean and variance, less that of the inner noise.

    It is ``method="gaussian"``. Nothing bounds the error of that shape, so the result has
    ``converged=False`` and an infinite `bias`.
    """

    @property
    def method(self) -> str:
        return "gaussian"

    def _distribution(
        self, loss: NestedLoss, valued: Valued, draws: Draws, device: Device
    ) -> EmpiricalDistribution:
        from scipy.special import ndtri

        variance = valued.means.var(ddof=1) - (valued.variances / valued.counts).mean()
        deviation = np.sqrt(max(variance, 0.0))
        return _laid_out(lambda tails: valued.means.mean() - deviation * ndtri(tails))


@final
@dataclass(frozen=True)
class ExtremeValue(Approximation):
    """The valued scenarios, with a generalised Pareto tail fitted to the worst 3%.

    It is ``method="extreme-value"``. The fit is by Hosking and Wallis's probability-weighted
    moments. Nothing bounds its error or that of the inner noise, so the result has
    ``converged=False`` and an infinite `bias`.
    """

    @property
    def method(self) -> str:
        return "extreme-value"

    def _inner_count(self, pilot_phase: PilotPhase) -> int:
        # A tail fit needs each scenario's loss to show well through the noise.
        return 4 * pilot_phase.latest.inner_count

    def _distribution(
        self, loss: NestedLoss, valued: Valued, draws: Draws, device: Device
    ) -> EmpiricalDistribution:
        from scipy.stats import genpareto

        means = np.sort(valued.means)
        size = round(PARETO_SHARE * len(means))
        start, excesses = means[-size - 1], means[-size:] - means[-size - 1]
        weighted = excesses @ (1 - (np.arange(1, size + 1) - PLOTTING_OFFSET) / size) / size
        if not excesses.mean() > 2 * weighted > 0:
            return EmpiricalDistribution.of_sample(means)
        ratio = excesses.mean() / (excesses.mean() - 2 * weighted)
        tail = genpareto(2 - ratio, start, 2 * weighted * ratio)

        def quantiles(tails: Floats) -> Floats:
            beyond = tail.isf(np.minimum(tails / PARETO_SHARE, 1.0))
            return np.where(tails < PARETO_SHARE, beyond, np.quantile(means, 1 - tails))

        return _laid_out(quantiles)


def _laid_out(quantiles: Callable[[Floats], Floats]) -> EmpiricalDistribution:
    """The distribution whose losses at these tail probabilities the function gives."""
    edges = 1 / (1 + np.exp(np.linspace(-LOG_ODDS, LOG_ODDS, POINTS + 1)))
    losses = quantiles((edges[:-1] + edges[1:]) / 2)
    return EmpiricalDistribution.of(losses, -np.diff(edges), np.zeros(1), 1 / edges[-1])


def _figures(pilot_phase: PilotPhase, found: Moments | None) -> dict[str, Any]:
    """The fields of a result, from the sets' values."""
    infinite = np.full(len(pilot_phase.measures), np.inf)
    figures = {"value": infinite * np.nan, "std_error": infinite, "bias": infinite}
    if found is not None and found.count > 1:
        per_capital = np.array([estimate.per_capital for estimate in pilot_phase.estimates()])
        sampling = np.sqrt(found.variance / found.count)
        errors = np.hypot(sampling, pilot_phase.capital.error * per_capital)
        figures |= {"value": found.mean, "std_error": errors}
    capital = pilot_phase.capital if pilot_phase.loss.capital_today and found else None
    return figures | {
        "level_rows": (),
        "bias_controlled": False,
        "available_capital": capital and capital.value,
        "available_capital_error": capital and capital.error,
        "assumptions": tuple(pilot_phase.assumptions),
    }
