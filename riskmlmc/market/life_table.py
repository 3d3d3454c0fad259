"""A table of one-year death probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from riskmlmc import checks, labels
from riskmlmc.numerics.arrays import Floats

SelectRates = Sequence[float | None]
# Among the select rates, where NaN means that the ultimate rate applies.
UNKNOWN = -1.0


def _select(name: str, value: Any) -> tuple[tuple[int, tuple[float | None, ...]], ...]:
    if hasattr(value, "columns"):  # The axis of the durations starts from 0 or 1, or has names.
        first = value.columns[0] if len(value.columns) else 0
        rows = value if isinstance(first, str) or first <= 1 else value.T
        value = {x: row.loc[: row.last_valid_index()] for x, row in rows.iterrows()}
    try:
        by_age = dict(value)
    except (TypeError, ValueError):
        raise checks.refuse(name, value, "a mapping from ages to lists of rates") from None
    rates, age = checks.each(checks.optional(checks.share)), checks.whole(0, checks.LONGEST_TERM)
    return tuple(sorted((age(name, x), rates(f"{name}[{x}]", row)) for x, row in by_age.items()))


@final
@dataclass(frozen=True, repr=False)
class LifeTable:
    """The probability of dying within a year, by age.

    A table whose last rate is 1 is closed: nobody outlives it, and every later age has rate 1.
    Any other age outside the table, unless it has a select rate, is an error. `closed` closes
    a table.

    Parameters
    ----------
    ages
        Consecutive whole ages.
    rates
        One probability for each age; 0.007 is 7 deaths in 1,000.
    select
        For each age at selection, the rates of the first years after it. `rates` are the ultimate.
        None stands for a rate that is not known, and is an error to ask for.
    why_unknown
        What that error then advises.

    Raises
    ------
    InputError
        If the ages have a gap, the lengths differ, or a rate is not from 0 to 1.

    Examples
    --------
    >>> print(LifeTable([60, 61], [0.007, 0.008]).q(61))
    0.008
    """

    ages: ArrayLike
    rates: ArrayLike
    select: Mapping[int, SelectRates] | Sequence[tuple[int, SelectRates]] = ()
    why_unknown: str = field(default="", compare=False, kw_only=True)

    def __post_init__(self) -> None:
        labels.align_fields(self, "ages", "rates", keyed=True)
        checks.check_fields(
            self,
            ages=checks.increasing(checks.whole(0)),
            rates=checks.each(checks.share),
            select=_select,
        )
        ages = np.asarray(self.ages)
        for gap in np.flatnonzero(np.diff(ages) != 1):
            raise checks.refuse(f"ages[{gap + 1}]", ages[gap + 1], f"the next age, {ages[gap] + 1}")
        if np.size(self.rates) != len(ages):
            raise checks.refuse("rates", self.rates, f"{len(ages)} rates, one for each age")

    def q(self, age: ArrayLike, duration: ArrayLike | None = None) -> Any:
        """The probability that someone of this whole age dies within a year.

        Parameters
        ----------
        age
            The attained age, or an array of them.
        duration
            Whole years since selection. Without it, after the select period, or for an age at
            selection that has no select rates, the ultimate rate applies.

        Returns
        -------
        float or ndarray
            Shaped like `age` and `duration` broadcast together.

        Raises
        ------
        InputError
            If an age is not whole or not in the table, or a duration is not a whole number from 0
            to the age, or the select rate is not known.
        """
        first, rates = self._first_age_and_rates
        ages = np.asarray(age)
        if ages.dtype.kind not in "iuf" or not (np.isfinite(ages) & (ages == ages.round())).all():
            raise checks.refuse("age", age, "a whole number of years")
        select = np.full(ages.shape, np.nan) if duration is None else self._selected(ages, duration)
        outside = (ages < first) | ((ages >= first + len(rates)) & (rates[-1] < 1))
        if (outside := outside & np.isnan(select)).any():
            allowed = f"in the life table, which covers {first} to {first + len(rates) - 1}"
            raise checks.refuse("age", np.broadcast_to(ages, outside.shape)[outside][0], allowed)
        ultimate = rates[np.clip(ages - first, 0, len(rates) - 1).astype(np.int64)]
        return np.where(np.isnan(select), ultimate, select)[()]

    def _selected(self, ages: Floats, duration: ArrayLike) -> Floats:
        """The select rates, or NaN where the ultimate ones apply."""
        years, table = np.asarray(duration), self._select_rates
        if (
            years.dtype.kind not in "iuf"
            or not ((years % 1 == 0) & (years >= 0) & (years <= ages)).all()
        ):
            raise checks.refuse("duration", duration, "a whole number of years from 0 to the age")
        selected, years = np.broadcast_arrays(ages - years, years)
        rows, columns = (
            np.minimum(x, n - 1).astype(np.int64)
            for x, n in zip((selected, years), table.shape, strict=True)
        )
        select = np.asarray(table[rows, columns])
        if (unknown := select == UNKNOWN).any():
            life = f"a life selected at {selected[unknown][0]:g}, {years[unknown][0]:g} years on"
            message = f"the life table has no select rate for {life}. {self.why_unknown}"
            raise checks.InputError(message.rstrip(". "), "duration")
        return select

    @cached_property
    def select_period(self) -> int:
        """For how many years after selection it has rates of their own. It is 0 if it has none."""
        return int(self._select_rates.shape[1]) - 1

    def __hash__(self) -> int:
        return hash(self._first_age_and_rates[1].tobytes())

    @cached_property
    def closing_age(self) -> int:
        """The first age that nobody outlives. A table that is not closed raises `InputError`."""
        first, rates = self._first_age_and_rates
        if rates[-1] < 1:
            raise checks.InputError(
                f"the life table ends at {first + len(rates) - 1} with survivors. Give a term, or "
                "close it with .closed() or close=True",
                "life_table",
            )
        return first + int(np.argmax(rates == 1))

    def closed(self) -> "LifeTable":
        """The table in which those who outlive its last age die within the next year."""
        first, rates = self._first_age_and_rates
        rates = rates if rates[-1] == 1 else np.append(rates, 1.0)
        return replace(self, ages=first + np.arange(len(rates)), rates=rates)

    def scaled(self, factor: float) -> "LifeTable":
        """The table with its rates multiplied, up to 1. A rate of 1 stays, so it stays closed.

        Parameters
        ----------
        factor
            From 0; 1.15 raises ultimate and select rates by 15%.

        Returns
        -------
        LifeTable
            A changed copy.

        Raises
        ------
        InputError
            If `factor` is negative or not finite.
        """
        factor = checks.non_negative("factor", factor)

        def scale(rates: Any) -> list[Any]:
            return [q if q in (1, None) else min(factor * q, 1.0) for q in rates]

        select = {age: scale(rates) for age, rates in dict(self.select).items()}
        return replace(self, rates=scale(self.rates), select=select)

    @cached_property
    def _select_rates(self) -> Floats:
        """By age at selection and duration, with a border of NaN."""
        select = dict(self.select)
        shape = max(select, default=0) + 2, max(map(len, select.values()), default=0) + 1
        table = np.full(shape, np.nan)
        for age, rates in select.items():
            table[age, : len(rates)] = [UNKNOWN if q is None else q for q in rates]
        return table

    def require_ages(self, youngest: int, oldest: int) -> None:
        """Refuse a range of ages that the table does not cover.

        Parameters
        ----------
        youngest, oldest
            The range's whole ages, both included.

        Raises
        ------
        InputError
            If one of the ages has no rate.
        """
        first, rates = self._first_age_and_rates
        if youngest < first or (oldest >= first + len(rates) and rates[-1] < 1):
            self.q(np.arange(youngest, oldest + 1))

    @cached_property
    def _first_age_and_rates(self) -> tuple[int, Floats]:
        return int(np.asarray(self.ages).min()), np.asarray(self.rates)

    def __repr__(self) -> str:
        ages = np.asarray(self.ages)
        return f"<LifeTable of ages {ages.min()} to {ages.max()}>"
