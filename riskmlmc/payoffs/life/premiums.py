"""A table of premium rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.named import Named
from riskmlmc.payoffs.life.policy_years import steps_a_year

Key = tuple[int, int | None]

_age, _rate = (
    checks.whole(0, checks.LONGEST_TERM),
    checks.Number("a rate per unit, from 0 to 2", 0, 2),
)


def _rates(name: str, value: Any) -> Named[Key, float]:
    if hasattr(value, "columns"):
        value = value.stack().dropna()
    if not hasattr(value, "items") or not len(value):
        raise checks.refuse(name, value, "a mapping from (age at entry, term), or from ages")
    found: dict[Key, float] = {}
    for key, rate in value.items():
        age, term = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        own = _age(f"an age in {name}", age), checks.optional(_age)(f"a term in {name}", term)
        if own in found:
            raise checks.InputError(f"{name} has {key} twice", name)
        found[own] = _rate(f"{name}[{key}]", rate)
    return Named(tuple(found.items()))


@final
@dataclass(frozen=True, repr=False)
class PremiumTable:
    """Regular premiums for each unit of sum assured, by age at entry and original term.

    Give it as the `premium` of an `Assurance`, or as the `premium_table` of `read_policies`.

    Parameters
    ----------
    rates
        A mapping or a Series from ``(age, term)``, or a DataFrame with a row for each age and a
        column for each term. A term of None is whole life. With ages alone, a rate serves every
        term. 0.002 is 2 for each 1,000.
    frequency
        How many times a year a rate is due: 12 if they are monthly.
    decimals
        Each such instalment is rounded to so many; 2 is to cents.

    Raises
    ------
    InputError
        If a key is not whole years, or a rate is outside its range.

    Examples
    --------
    >>> PremiumTable({(40, 10): 0.00012}, frequency=12, decimals=2).premium(123_456, 40, 10)
    177.72
    """

    rates: Mapping[Any, float]
    frequency: int = 1
    decimals: int | None = None

    def __post_init__(self) -> None:
        checks.check_fields(
            self, rates=_rates, frequency=steps_a_year, decimals=checks.optional(checks.whole(0, 9))
        )

    def premium(self, sum_assured: float, age: int, term: float | None) -> float:
        """A policy's premium a year.

        Parameters
        ----------
        sum_assured
            What it pays on death.
        age, term
            Those at its issue, in years. A term of None is whole life.

        Returns
        -------
        float
            The sum of a year's instalments.

        Raises
        ------
        InputError
            If the table has no rate for them.
        """
        amount = checks.non_negative("sum_assured", sum_assured)
        return float(self.yearly(amount * self.rate(age, term)))

    def rate(self, age: float, term: float | None) -> float:
        """That of one instalment.

        :meta private:
        """
        whole = None if term is None else round(term, 6)
        rate = self.rates.get((age, whole if self._has_terms else None))
        if rate is None:
            length = "whole life" if whole is None else f"a term of {whole:g}"
            message = f"the premium table has no rate for an entry at age {age:g} and {length}"
            raise checks.InputError(message, "premium")
        return rate

    @cached_property
    def _has_terms(self) -> bool:
        return any(term is not None for _, term in self.rates)

    def yearly(self, instalments: Any) -> Any:
        """The premiums of a year, from instalments that are not yet rounded.

        :meta private:
        """
        if self.decimals is None:
            return instalments * self.frequency
        return np.round(np.round(instalments, self.decimals) * self.frequency, self.decimals)

    def __repr__(self) -> str:
        return f"<PremiumTable of {len(self.rates)} rates>"
