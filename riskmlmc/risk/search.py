"""Drive a nested run: a pilot, then growing batches until the error asked for is reached."""

import math

import numpy as np

from riskmlmc.estimators.levels import Levels, optimal_counts
from riskmlmc.estimators.run import Run, Unattainable
from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk import inner_bias
from riskmlmc.risk.exceedance import Exceedance
from riskmlmc.risk.loss import NestedLoss
from riskmlmc.risk.measures import Capital, Measure, Reading
from riskmlmc.risk.nested_ml2r import NO_DENSITY, NestedML2R
from riskmlmc.risk.pilot import Pilot
from riskmlmc.risk.result import Iterate, RiskResult
from riskmlmc.risk.tail_curve import TailCurve, window

PILOT_INNER_COUNTS = (4, 16, 64, 256, 1024, 4096, 16384)
FIRST_CAPITAL_PATHS = 4096

# Shares of the error asked for: the bias that is planned, and the bias that adds a level.
PLANNED_BIAS, LARGEST_BIAS = 0.2, 0.5
# A run stops a little inside its target, as it is likelier to stop when its error looks small.
STOP_MARGIN, AIM_MARGIN = 0.96, 0.92
# No batch multiplies the samples by more, so that each is planned on a fair estimate.
LARGEST_GROWTH = 4.0
# Error times root cost is steady in a sound run. It may grow this much before the run gives up.
STALL_FACTOR = 8.0
MOST_GRIDS = 8


class Search:
    """One run of one measure on one loss."""

    def __init__(self, loss: NestedLoss, measure: Measure, run: Run) -> None:
        self._loss, self._measure, self._run = loss, measure, run
        today = loss.capital_today
        self._today = None if today is None else Levels(today, run)
        self._tail: NestedML2R | None = None
        self._threshold = math.nan
        self._value, self._std_error, self._bias = math.nan, math.inf, math.inf
        self._iterates: list[Iterate] = []

    def solve(self) -> RiskResult:
        """Run to the end."""
        with self._run.attempt():
            if self._today is not None:
                self._today.extend_to([FIRST_CAPITAL_PATHS])
            pilot, reading = self._pilot()
            thresholds: Floats | None = pilot.grid(*self._measure.locate(pilot, self._capital))
            for _ in range(MOST_GRIDS):
                assert thresholds is not None
                thresholds = self._search_grid(pilot, reading, thresholds)
                if thresholds is None:
                    break
            else:
                raise Unattainable("No grid of thresholds resolves the loss to this error.")
        return self._result()

    def _pilot(self) -> tuple[Pilot, Reading]:
        """Raise the inner count until the tail shows through the noise."""
        for inner_count in PILOT_INNER_COUNTS:
            pilot = Pilot.draw(self._loss, self._measure.pilot_scenarios, inner_count, self._run)
            self._threshold, tail = self._measure.locate(pilot, self._capital)
            curve = pilot.curve(pilot.grid(self._threshold, tail))
            reading = self._measure.read(curve, self._threshold, self._capital)
            noise, scale = pilot.noise(tail), pilot.scale(tail)
            blur = inner_bias.blur(noise, inner_count)
            self._note(curve, reading, reading.density * blur)
            clear = inner_bias.inflation(noise, scale, inner_count) <= inner_bias.LARGEST_INFLATION
            if clear or (scale > 0 and self._bias <= PLANNED_BIAS * self._target):
                return pilot, reading
        raise Unattainable(NO_DENSITY)

    def _search_grid(self, pilot: Pilot, reading: Reading, thresholds: Floats) -> Floats | None:
        """Refine the estimate on one grid. Returns a better grid if this one will not do."""
        tail = self._start(pilot, reading, thresholds)
        steadiest = math.inf
        while True:
            reading = self._read(tail)
            reach = float(thresholds[-1] - thresholds[0]) / 2
            if not reading.on_grid:
                return window(reading.threshold, 8 * reach)
            if self._rmse <= STOP_MARGIN * self._target:
                return None
            if reading.grid_error > max(PLANNED_BIAS * self._target, 8 * self._std_error):
                return window(reading.threshold, reach / 32)
            effort = self._std_error * math.sqrt(self._run.cost)
            steadiest = min(steadiest, effort)
            if effort > STALL_FACTOR * steadiest:
                raise Unattainable(
                    "The error does not fall as samples are added. The loss may have a gap or an "
                    "atom at the threshold."
                )
            try:
                self._next_batch(tail, reading)
            except Unattainable:
                self._read(tail)
                raise

    def _start(self, pilot: Pilot, reading: Reading, thresholds: Floats) -> NestedML2R:
        at = self._measure.locate(pilot, self._capital)[1]
        noise, scale = pilot.noise(at), pilot.scale(at)
        # The floor keeps a target near zero from planning for a precision that it never needs.
        allowed = max(self._target / reading.per_probability / reading.odds_scale, 1e-3)
        base_count, levels = inner_bias.cheapest_levels(noise, scale, PLANNED_BIAS * allowed)
        tail = NestedML2R(Exceedance(self._loss, base_count, thresholds), noise, self._run)
        tail.start(levels, at * (1 - at))
        self._tail = tail
        return tail

    def _next_batch(self, tail: NestedML2R, reading: Reading) -> None:
        # A relative target is uncertain while the value is, so plan for the lenient end of it.
        target = self._run.target(abs(self._value) + 2 * self._std_error)
        if self._bias > LARGEST_BIAS * target and self._bias > self._std_error / 2:
            tail.reduce_bias(reading)
            return
        aim = AIM_MARGIN * (self._target if self._rmse < abs(self._value) / 8 else target)
        variances = reading.per_probability**2 * tail.weighted_variances(reading.threshold)
        costs, counts = tail.levels.costs, tail.levels.counts
        if self._today is not None:
            variances = np.append(variances, reading.per_capital**2 * self._today.variances[0])
            costs, counts = np.append(costs, 1.0), np.append(counts, self._today.counts)
        budget = aim**2 - min(self._bias, LARGEST_BIAS * aim) ** 2
        wanted = optimal_counts(variances, costs, max(budget, 1e-200))
        further = float(np.maximum(wanted - counts, 0) @ costs)
        self._run.forecast(self._value, self._rmse, further)
        self._run.require_affordable(further)
        wanted *= min(LARGEST_GROWTH * float((counts @ costs) / (wanted @ costs)), 1.0)
        if (wanted <= counts).all():  # It is the bias that is still too large.
            tail.reduce_bias(reading)
            return
        if self._today is not None:
            self._today.extend_to(wanted[-1:])
        tail.levels.extend_to(wanted[: len(tail.levels)])

    def _read(self, tail: NestedML2R) -> Reading:
        curve = tail.curve()
        reading = self._measure.read(curve, self._threshold, self._capital)
        self._note(curve, reading, tail.bias(reading))
        return reading

    def _note(self, curve: TailCurve, reading: Reading, probability_bias: float) -> None:
        self._threshold, self._value = reading.threshold, reading.value
        self._std_error = math.hypot(
            reading.per_probability * curve.std_error(reading.threshold),
            reading.per_capital * self._capital.std_error,
        )
        self._bias = reading.per_probability * probability_bias + reading.grid_error
        self._iterates.append(Iterate(self._run.cost, self._value, self._rmse))

    @property
    def _rmse(self) -> float:
        return math.hypot(self._std_error, self._bias)

    @property
    def _target(self) -> float:
        return self._run.target(self._value)

    @property
    def _capital(self) -> Capital:
        if not self._today:
            return Capital()
        today = self._today.summaries[0].fine
        return Capital(float(today.mean[0]), math.sqrt(today.variance[0] / today.count))

    def _result(self) -> RiskResult:
        return RiskResult(
            value=self._value,
            std_error=self._std_error,
            bias=self._bias,
            level_rows=() if self._tail is None else self._tail.rows(self._threshold),
            available_capital=self._capital.value if self._today else None,
            available_capital_error=self._capital.std_error if self._today else None,
            iterates=tuple(self._iterates),
            **self._run.outcome(),
        )
