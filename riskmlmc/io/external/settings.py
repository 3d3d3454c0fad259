"""What an external run was started with."""

from dataclasses import dataclass

from riskmlmc import checks
from riskmlmc.risk.few_paths.schedule import FEWEST_PATHS
from riskmlmc.risk.measures import Measure, Quantile, Shortfall
from riskmlmc.risk.nested_risk import SCR_CONFIDENCE, confidence_level

MEASURES = {"value_at_risk": Quantile, "expected_shortfall": Shortfall}
MOST_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`ExternalRun.start` describes them. The fields' names are part of the state's format."""

    max_cost: float
    rounds: int
    seed: int
    measure: str
    confidence: float
    inner_paths: int
    available_capital: float | None
    available_capital_error: float
    discount: float

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            max_cost=checks.Number("a number of inner paths from 1,000 to 1e12", 1000, 1e12),
            rounds=checks.whole(2, MOST_ROUNDS),
            seed=checks.whole(0),
            measure=checks.one_of(*MEASURES),
            confidence=confidence_level,
            inner_paths=checks.whole(1),
            available_capital=checks.optional(checks.finite),
            available_capital_error=checks.non_negative,
            discount=checks.Number("a discount factor from 0.5 to 1.5", 0.5, 1.5),
        )
        if self.max_cost < (least := 2 * FEWEST_PATHS * self.inner_paths):
            wanted = f"at least {least:,} with inner_paths={self.inner_paths}"
            raise checks.refuse("max_cost", self.max_cost, wanted)

    @property
    def title(self) -> str:
        """The measure's name, for a person."""
        name = "VaR" if self.measure == "value_at_risk" else "ES"
        is_scr = name == "VaR" and self.confidence == SCR_CONFIDENCE
        return "SCR" if is_scr else f"{name} at {100 * self.confidence:g}%"

    @property
    def target(self) -> Measure:
        """What is estimated."""
        return MEASURES[self.measure](1 - self.confidence)
