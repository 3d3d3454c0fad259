"""What a run returns."""

import json
import math
from dataclasses import asdict, dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from riskmlmc import checks

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1

LevelRow = dict[str, float]


def half_width(std_error: float, bias: float, confidence: float) -> float:
    """The `confidence` quantile of ``|error|`` for a normal error with this mean and deviation."""
    if not 0 < std_error < math.inf or not bias < math.inf:
        return std_error + bias
    error = NormalDist(bias, std_error)
    half = error.inv_cdf(confidence)
    # Newton's method. Coverage is concave and too low here, so the iterates rise to the root.
    for _ in range(20):
        shortfall = confidence - (error.cdf(half) - error.cdf(-half))
        half += shortfall / (error.pdf(half) + error.pdf(-half))
    return half


@dataclass(frozen=True, kw_only=True)
class Result:
    """An estimate with its error.

    Attributes
    ----------
    value
        The estimate.
    std_error
        The standard deviation of its sampling error.
    bias
        A cautious estimate of the size of its systematic error.
    converged
        Whether the error asked for was reached. If not, `warnings` says why.
    cost
        All that was spent, pilots included: time steps for a price, inner paths for a nested run.
    seconds
        The wall-clock time.
    seed
        Pass it as ``rng=`` to repeat the run bit for bit.
    """

    value: float
    std_error: float
    bias: float
    converged: bool
    warnings: tuple[str, ...]
    cost: float
    seconds: float = field(compare=False)
    seed: int
    level_rows: tuple[LevelRow, ...] = field(repr=False)

    @property
    def rmse(self) -> float:
        """The root-mean-square error, from `std_error` and `bias`."""
        return math.hypot(self.std_error, self.bias)

    @property
    def levels(self) -> "pd.DataFrame":
        """What each level contributed and cost."""
        import pandas as pd

        return pd.DataFrame(list(self.level_rows)).rename_axis("level")

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """An interval that covers the true value this often, whichever sign the bias has."""
        half = half_width(self.std_error, self.bias, checks.probability("confidence", confidence))
        return self.value - half, self.value + half

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values."""
        fields = asdict(self)
        levels = fields.pop("level_rows")
        derived = {"rmse": self.rmse, "interval": self.interval(), "levels": levels}
        return {"format": FORMAT_VERSION, **fields, **derived}

    def to_json(self) -> str:
        """`to_dict` as strict JSON, in which a number that is not finite is ``null``."""
        finite_only = json.loads(json.dumps(self.to_dict()), parse_constant=lambda name: None)
        return json.dumps(finite_only, indent=2)
