"""What a nested run returns."""

from dataclasses import dataclass, field

from riskmlmc.estimators.result import Result


@dataclass(frozen=True)
class Iterate:
    """The estimate after one batch, and the inner paths spent by then."""

    cost: float
    value: float
    rmse: float


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskResult(Result):
    """A risk measure with its error, which includes that of today's capital and of the search.

    Attributes
    ----------
    available_capital, available_capital_error
        The portfolio's value today and its standard error. None for a model given as functions.
    solvency_ratio
        The available capital over the SCR. None for other measures, and if the SCR is not positive.
    iterates
        The path of the search.
    """

    available_capital: float | None = None
    available_capital_error: float | None = None
    solvency_ratio: float | None = None
    iterates: tuple[Iterate, ...] = field(default=(), repr=False)
