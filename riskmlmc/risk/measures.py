"""What is asked of the tail: a quantile, or the probability beyond a threshold."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import final

from riskmlmc.risk.pilot import Pilot, pilot_size
from riskmlmc.risk.tail_curve import TailCurve


@dataclass(frozen=True)
class Capital:
    """The estimate of today's capital, by which every loss is shifted."""

    value: float = 0.0
    std_error: float = 0.0


@dataclass(frozen=True)
class Reading:
    """A measure as read from a tail curve, and how it responds to errors.

    Attributes
    ----------
    threshold, tail, density
        Where on the curve it was read, and the tail probability and density there.
    per_probability, per_capital
        The error of `value` for each unit of error in the curve, and in today's capital.
    grid_error
        What the grid's spacing may hide.
    on_grid
        Whether the grid reaches the threshold.
    """

    value: float
    threshold: float
    tail: float
    density: float
    per_probability: float
    per_capital: float
    grid_error: float = 0.0
    on_grid: bool = True

    @property
    def odds_scale(self) -> float:
        """``p (1 - p)``: the size of whichever side of the threshold is the rare one."""
        return self.tail * (1 - self.tail)


class Measure(ABC):
    """A number that depends on the tail near one threshold."""

    @property
    @abstractmethod
    def pilot_scenarios(self) -> int:
        """How many scenarios a pilot needs."""

    @abstractmethod
    def locate(self, pilot: Pilot, capital: Capital) -> tuple[float, float]:
        """The threshold to start from, and the tail probability at which to study the pilot."""

    @abstractmethod
    def read(self, curve: TailCurve, threshold: float, capital: Capital) -> Reading:
        """The measure after a new batch, given the threshold of the reading before."""


@final
@dataclass(frozen=True)
class Quantile(Measure):
    """The loss that is exceeded with probability `tail`, by Robbins-Monro.

    Batch `n` moves the threshold by ``gain (P_n(threshold) - tail)``, where ``P_n`` is its ML2R
    estimate and the gain is its share of all samples so far, over the density. That gain is the
    optimal one, and makes the step free of the currency unit. The recursion takes it that the
    earlier batches balance at the current threshold. Here their exact remainder is kept, by
    pooling the batches, so neither a poor start nor the curve's bend leaves a trace.
    """

    tail: float

    @property
    def pilot_scenarios(self) -> int:
        return pilot_size(self.tail)

    def locate(self, pilot: Pilot, capital: Capital) -> tuple[float, float]:
        return pilot.quantile(self.tail), self.tail

    def read(self, curve: TailCurve, threshold: float, capital: Capital) -> Reading:
        error = curve.std_error(curve.threshold(self.tail))
        density = curve.density(self.tail)
        threshold += (curve.probability(threshold) - self.tail) / density
        # A step may overshoot a jump in the curve, so project it back to where the root can be.
        threshold = max(threshold, curve.threshold(self.tail + error / 4))
        threshold = min(threshold, curve.threshold(self.tail - error / 4))
        # Across a gap in the distribution the root is less certain than the density suggests.
        band = curve.threshold(self.tail - 3 * error) - curve.threshold(self.tail + 3 * error)
        per_probability = 1 / density
        if band > 12 * error / density:
            per_probability = band / (4 * error)
        return Reading(
            value=capital.value + threshold,
            threshold=threshold,
            tail=self.tail,
            density=density,
            per_probability=per_probability,
            per_capital=1.0,
            grid_error=curve.spacing if curve.jumps_at(threshold) else 0.0,
            on_grid=curve.brackets(self.tail),
        )


@final
@dataclass(frozen=True)
class Probability(Measure):
    """The probability that the loss exceeds `loss`."""

    loss: float

    @property
    def pilot_scenarios(self) -> int:
        return pilot_size(0.005)

    def locate(self, pilot: Pilot, capital: Capital) -> tuple[float, float]:
        return self.loss - capital.value, pilot.tail_at(self.loss - capital.value)

    def read(self, curve: TailCurve, threshold: float, capital: Capital) -> Reading:
        threshold = self.loss - capital.value
        value = min(max(curve.probability(threshold), 0.0), 1.0)
        error = curve.std_error(threshold)
        tail = min(max(value, min(error, 0.5)), max(1 - error, 0.5))
        reach = max(2 * capital.std_error, 8 * curve.spacing)
        drop = curve.probability(threshold - reach) - curve.probability(threshold + reach)
        # With few losses seen, or none, the curve is flat here and the density is read elsewhere.
        seen = min(value, 1 - value) > 3 * error
        density = curve.density(tail) if seen else 0.0
        return Reading(
            value=value,
            threshold=threshold,
            tail=tail,
            density=density,
            per_probability=1.0,
            per_capital=max(density, (abs(drop) - 2 * error) / (2 * reach), 0.0),
            on_grid=curve.thresholds[0] < threshold < curve.thresholds[-1],
        )
