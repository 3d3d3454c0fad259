"""Look inside the tail: which scenarios are there, and which segments of the book lose in them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Unpack

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.estimators.mlmc import MLMC
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.payoffs.base import Payoff
from riskmlmc.risk.empirical import MASSES, OFFSETS
from riskmlmc.risk.errors import inner_bias
from riskmlmc.risk.losses.base import UNIFORMS, NestedLoss, Scenarios
from riskmlmc.risk.losses.portfolio import PortfolioLoss
from riskmlmc.risk.losses.table import TableLoss
from riskmlmc.risk.measures import Measure, Quantile, Shortfall
from riskmlmc.risk.nested_risk import SCR_CONFIDENCE, NestedRisk, confidence_level
from riskmlmc.risk.search.driver import Search
from riskmlmc.risk.search.robbins_monro import RobbinsMonro
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.risk.tail.training import ProxyModel
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.run import Run, Unattainable
from riskmlmc.solvency.books import portfolio_loss, segments_of

if TYPE_CHECKING:
    import pandas as pd

# Scenarios are placed in the tail on enough inner samples to keep its first-order bias below this.
SORTING_BIAS = 0.05
# A first look takes this share of those samples, and drops a scenario this many errors short.
FIRST_SHARE, FIRST_ERRORS = 1 / 16, 3.5
# Scenarios that the proxy calls safe are taken at this share of the rate of those in the tail.
SAFE_SHARE = 0.05
SEGMENT_SAMPLES = 16
FEWEST_IN_TAIL = 200


@dataclass(frozen=True, eq=False)
class _Sorter:
    """Finds scenarios whose loss is beyond a threshold, or near it."""

    model: ProxyModel
    threshold: float
    count: int
    rates: Floats

    @classmethod
    def after(cls, search: Search) -> "_Sorter":
        model, estimate = search.pilot_phase.latest, search.estimates[0]
        assert isinstance(model, ProxyModel)
        count = inner_bias.first_order(model.inner_std(estimate), estimate.scale, SORTING_BIAS)
        points = model.proxy.losses[:, None] + (model.rmse + estimate.scale / 4) * OFFSETS
        rates = np.maximum(np.sqrt((points > estimate.threshold) @ MASSES), SAFE_SHARE)
        return cls(model, estimate.threshold, 2 * int(np.clip(count / 2, 32, 2**13)), rates)

    def __call__(self, draws: Draws, device: Device) -> tuple[Scenarios, Floats, Floats, float]:
        """Candidates, their weights, their two half means and standard error, and the cost."""
        scenarios, weights = self.model.importance.draw(draws, device)
        loss, bins = self.model.loss, self.model.proxy.bins(scenarios)
        inclusion = np.minimum(weights * self.rates[bins], 1.0)
        rows = np.flatnonzero(draws.substream(UNIFORMS).generator().random(draws.count) < inclusion)
        few = round(FIRST_SHARE * self.count)
        means, squares = loss.value(scenarios[rows], 1, few, draws, device)
        stds = np.maximum(np.sqrt(squares / (few - 1)), self.model.proxy.inner_stds[bins[rows]])
        cost: float = few * len(rows)
        rows = rows[means[:, 0] + FIRST_ERRORS * stds / math.sqrt(few) >= self.threshold]
        means, squares = loss.value(scenarios[rows], 2, self.count // 2, draws.substream(1), device)
        losses = np.column_stack([means, np.sqrt(squares / (self.count - 2) / self.count)])
        cost = (cost + self.count * len(rows)) * loss.paths_per_sample
        return scenarios[rows], weights[rows] / inclusion[rows], losses, cost

    def batches(self, tail: float) -> Iterator[range]:
        """Ranges of scenarios that double the total each time."""
        start, stop = 0, math.ceil(FEWEST_IN_TAIL / tail)
        while True:
            yield range(start, stop)
            start, stop = stop, 2 * stop

    @property
    def task_size(self) -> int:
        return self.model.loss.scenarios_per_task(self.count / 64)


def _search(risk: NestedRisk, measure: Measure, run: Run) -> Search:
    search = RobbinsMonro().search(risk.loss, [measure], TailFocus(), run)
    if run.failed:
        raise checks.InputError(f"the tail could not be found. {run.warnings[0]}", "risk")
    return search


def critical_scenarios(
    risk: NestedRisk,
    confidence: float = SCR_CONFIDENCE,
    count: int = 10,
    **options: Unpack[RunOptions],
) -> "pd.DataFrame":
    """Scenarios whose loss is near the quantile: the market at the horizon, and the loss.

    Parameters
    ----------
    risk
        A `NestedRisk`.
    confidence
        The quantile's level, such as 0.995.
    count
        How many, from 1 to 100.
    **options
        Those of `RunOptions`. The error asked for is the quantile's.

    Returns
    -------
    DataFrame
        A row for each scenario, in rising order of its ``loss``, which has the standard
        error ``error``. A user's scenarios have the columns ``x1``, ``x2``...

    Raises
    ------
    InputError
        If an argument is wrong, or the quantile cannot be found.
    """
    import pandas as pd

    tail, count = (
        1 - confidence_level("confidence", confidence),
        checks.whole(1, 100)("count", count),
    )
    loss = checks.instance_of(NestedRisk)("risk", risk).loss
    with Run.start(options, loss, "critical scenarios", tail, count) as run:
        search = _search(risk, Quantile(tail), run)
        sorter = _Sorter.after(search)
        find = partial(_nearest, sorter, count)
        tasks = run.tasks(
            find, (run.new_stream(),), next(sorter.batches(tail)), sorter.task_size, 0
        )
        try:
            frame = pd.concat(map(pd.DataFrame, run.results(tasks)))
        except Unattainable as reason:
            raise checks.InputError(str(reason)) from None
    frame = frame.iloc[np.argsort(abs(frame["loss"] - sorter.threshold), kind="stable")[:count]]
    frame = frame.assign(loss=frame["loss"] + search.pilot_phase.capital.value)
    return frame.sort_values("loss").reset_index(drop=True)


def _nearest(sorter: _Sorter, count: int, draws: Draws, device: Device) -> dict[str, Floats]:
    scenarios, _, losses, _ = sorter(draws, device)
    means = losses[:, :2].mean(axis=1)
    rows = np.argsort(abs(means - sorter.threshold), kind="stable")[:count]
    loss, chosen = sorter.model.loss, scenarios[rows]
    source = loss.source if isinstance(loss, TableLoss) else loss
    if isinstance(source, PortfolioLoss):
        market = source.market_at_horizon(chosen.rows, device)
    else:
        market = {f"x{n + 1}": column for n, column in enumerate(chosen.features.T)}
    return market | {"loss": means[rows], "error": losses[rows, 2]}


def shortfall_contributions(
    risk: NestedRisk,
    segments: Mapping[str, Payoff] | None = None,
    confidence: float = SCR_CONFIDENCE,
    **options: Unpack[RunOptions],
) -> "pd.DataFrame":
    """Each segment's mean loss in the tail. They add up to the expected shortfall, the last row.

    The segments are valued on inner paths of their own. The gap between their sum and the
    shortfall is then shared out by least squares. Each is estimated to the shortfall's target.

    Parameters
    ----------
    risk
        A `NestedRisk` of a portfolio.
    segments
        Parts that together make the portfolio. By default they are its positions by their
        `segment`, or else by their class.
    confidence
        The shortfall's level, such as 0.995.
    **options
        Those of `RunOptions`.

    Returns
    -------
    DataFrame
        The columns ``segment``, ``contribution``, ``error`` and ``share``. A loss is
        positive.

    Raises
    ------
    InputError
        If the segments do not add up to the portfolio, or the shortfall cannot be found.
    """
    import pandas as pd

    book = portfolio_loss(checks.instance_of(NestedRisk)("risk", risk).loss).portfolio
    segments = segments_of(book) if segments is None else _partition(segments, book)
    tail = 1 - confidence_level("confidence", confidence)
    with Run.start(options, risk.loss, "contributions", tail, *segments.items()) as run:
        search = _search(risk, Shortfall(tail), run)
        total, sorter = search.figures(), _Sorter.after(search)
        value, error = total["value"][0], math.hypot(total["std_error"][0], total["bias"][0])
        parts = [portfolio_loss(sorter.model.loss).part(part) for part in segments.values()]
        try:
            means, variances = _tail_means(sorter, parts, tail, run.target(value), run)
            for index, part in enumerate(parts):
                with run.aside(run.target(value) / 2):
                    today = MLMC().solve(part.capital_today, run)
                means[index] += today.value
                variances[index] += today.rmse**2
        except Unattainable as reason:
            raise checks.InputError(str(reason)) from None
        if run.failed:
            raise checks.InputError(run.warnings[0])
    shares = (variances + 1e-300) / (variances + 1e-300).sum()
    contributions = means + shares * (value - means.sum())
    errors = np.sqrt(variances * (1 - shares) + (shares * error) ** 2)
    frame = pd.DataFrame({"segment": [*segments, "total"], "contribution": [*contributions, value]})
    return frame.assign(error=[*errors, error], share=frame["contribution"] / (value or math.nan))


def _partition(segments: Mapping[str, Payoff], book: Payoff) -> dict[str, Payoff]:
    """A check that the segments hold what the book holds."""
    checks.each(checks.instance_of(Payoff))(
        "segments", checks.instance_of(Mapping)("segments", segments).values()
    )
    left: dict[Payoff, float] = {}
    for sign, payoff in [(1, book), *((-1, part) for part in segments.values())]:
        for held, quantity in payoff.holdings():
            left[held] = left.get(held, 0.0) + sign * quantity
    for held, quantity in left.items():
        if abs(quantity) > 1e-9:
            message = (
                f"the segments must add up to the portfolio, but differ from it by {quantity:g}"
            )
            raise checks.InputError(f"{message} of {held}", "segments")
    return dict(segments)


def _tail_means(
    sorter: _Sorter, parts: list[PortfolioLoss], tail: float, target: float, run: Run
) -> tuple[Floats, Floats]:
    """The parts' mean losses in the tail, without their capital today, and the variances."""
    stream, sums = run.new_stream(), np.zeros((5, len(parts)))
    for batch in sorter.batches(tail):
        value = partial(_segment_sums, sorter, parts)
        tasks = run.tasks(value, (stream,), batch, sorter.task_size, 0)
        for _, (more, _) in run.totals(tasks, spent=itemgetter(1)):
            sums += more
        weight, weighted, squares, cross, products = sums
        if weight.all():
            means = weighted / weight
            variances = np.maximum(products - 2 * means * cross + means**2 * squares, 0) / weight**2
            if (variances <= 0.75 * target**2).all():
                break
        run.require_affordable(run.cost)
    return means, variances


def _segment_sums(
    sorter: _Sorter, parts: list[PortfolioLoss], draws: Draws, device: Device
) -> tuple[Floats, float]:
    scenarios, weights, losses, cost = sorter(draws, device)
    # ML2R's weights cancel the first-order effect of noise on which scenarios count.
    halves = losses[:, :2]
    in_tail = 2 * (halves.mean(axis=1) >= sorter.threshold) - (halves >= sorter.threshold).mean(1)
    inside = np.flatnonzero(in_tail)
    weights, normals = (weights * in_tail)[inside], scenarios.rows[inside]
    own = replace(draws.substream(2), count=len(inside))
    values = np.array(
        [_valued(part, normals, own.substream(n), device) for n, part in enumerate(parts)]
    )
    ones, squared = np.ones_like(values), weights**2
    sums = [ones @ weights, values @ weights, ones @ squared, values @ squared, values**2 @ squared]
    return np.array(sums), cost + SEGMENT_SAMPLES * values.size


def _valued(part: NestedLoss, normals: Floats, draws: Draws, device: Device) -> Floats:
    scenarios = part.scenarios(draws, device, normals)
    return part.value(scenarios, 1, SEGMENT_SAMPLES, draws, device)[0][:, 0]
