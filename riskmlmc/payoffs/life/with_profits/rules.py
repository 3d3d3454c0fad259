"""The fund's three decisions: what each may look at, and how each is taken by default.

Rates are annually compounded. A rule is compiled, so it may use numbers, `math` and conditions.
"""

from typing import NamedTuple

# The pot is spread over this many years at most, however low the market rate is.
SMOOTHING_YEARS = 8.0
# Policyholders put up with a rate that is this far below the market's.
TOLERATED_GAP = 0.01


class Crediting(NamedTuple):
    """What is known when a year's rate is declared."""

    year: float
    market_rate: float
    affordable_rate: float
    last_rate: float
    buffer: float
    reserves: float


class Lapsing(NamedTuple):
    """What a cohort knows when it decides whether to stay."""

    year: float
    market_rate: float
    last_rate: float
    guaranteed_rate: float
    years_left: float
    exit_rate: float
    exit_sensitivity: float


class Investing(NamedTuple):
    """What is known when the year's cash is invested. All amounts are at market value."""

    year: float
    market_rate: float
    equity_share: float
    equity: float
    assets: float
    cash: float
    buffer: float
    reserves: float


def smoothed_rate(fund: Crediting) -> float:
    """The market's rate, but no less than an eighth of the pot, and no more than all of it."""
    least = fund.affordable_rate / SMOOTHING_YEARS
    return min(max(fund.market_rate, least), fund.affordable_rate)


def dynamic_exits(cohort: Lapsing) -> float:
    """The usual share, and more for each point by which the market's rate beats the fund's."""
    gap = cohort.market_rate - max(cohort.last_rate, cohort.guaranteed_rate) - TOLERATED_GAP
    return cohort.exit_rate + cohort.exit_sensitivity * max(gap, 0.0)


def up_to_target(fund: Investing) -> float:
    """Buy what equity lacks of its share, and never sell."""
    return max(fund.equity_share * fund.assets - fund.equity, 0.0)
