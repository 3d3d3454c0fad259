"""A table of one-year death probabilities."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from riskmlmc import checks
from riskmlmc.numerics.arrays import Floats


@final
@dataclass(frozen=True, repr=False)
class LifeTable:
    """The probability of dying within a year, by age.

    A table whose last rate is 1 is closed: nobody outlives it, and every later age has rate 1.
    Any other age outside the table is an error.

    Parameters
    ----------
    ages
        Consecutive whole ages.
    rates
        One probability for each age.

    Examples
    --------
    >>> print(LifeTable([60, 61], [0.007, 0.008]).q(61))
    0.008
    """

    ages: ArrayLike
    rates: ArrayLike

    def __post_init__(self) -> None:
        checks.check_fields(
            self, ages=checks.increasing(checks.whole(0)), rates=checks.each(checks.share)
        )
        ages = np.asarray(self.ages)
        for gap in np.flatnonzero(np.diff(ages) != 1):
            raise checks.refuse(f"ages[{gap + 1}]", ages[gap + 1], f"the next age, {ages[gap] + 1}")
        if np.size(self.rates) != len(ages):
            raise checks.refuse("rates", self.rates, f"{len(ages)} rates, one for each age")

    def q(self, age: ArrayLike) -> Any:
        """The probability that someone of this whole age dies within a year."""
        first, rates = self._first_age_and_rates
        ages = np.asarray(age)
        if ages.dtype.kind not in "iuf" or not (np.isfinite(ages) & (ages == ages.round())).all():
            raise checks.refuse("age", age, "a whole number of years")
        outside = (ages < first) | ((ages >= first + len(rates)) & (rates[-1] < 1))
        if outside.any():
            allowed = f"in the life table, which covers {first} to {first + len(rates) - 1}"
            raise checks.refuse("age", ages[outside].flat[0], allowed)
        return rates[np.minimum(ages - first, len(rates) - 1).astype(np.int64)]

    def require_ages(self, youngest: int, oldest: int) -> None:
        """Refuse a range of ages that the table does not cover."""
        first, rates = self._first_age_and_rates
        if youngest < first or (oldest >= first + len(rates) and rates[-1] < 1):
            self.q(np.arange(youngest, oldest + 1))

    @cached_property
    def _first_age_and_rates(self) -> tuple[int, Floats]:
        return int(np.min(self.ages)), np.asarray(self.rates)

    def __repr__(self) -> str:
        return f"<LifeTable of ages {np.min(self.ages)} to {np.max(self.ages)}>"
