"""Add up the discounted cash flows of many legs along one market path."""

import functools
import itertools
from collections.abc import Iterable, Mapping

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers, ScalarFunction, Values
from riskmlmc.numerics.program import Program, Slots, copy_constants, join
from riskmlmc.payoffs.base import Leg
from riskmlmc.payoffs.monitors import Monitor, Quantity

# Dates that agree to this many decimals of a year, a thirtieth of a second, are one date.
DATE_DECIMALS = 9

Records = Mapping[Quantity, Slots]
"""For each observed quantity, its slots on each of a ledger's dates."""


def rounded(dates: Floats | float) -> Floats:
    """Dates with their rounding noise removed, so that 0.1 + 0.2 is 0.3."""
    return np.asarray(np.round(dates, DATE_DECIMALS), dtype=np.float64)


@functools.lru_cache(maxsize=256)
def _booked(rule: ScalarFunction) -> ScalarFunction:
    def book(state: Values, market: Values, terms: Values) -> Values:
        total, discount, quantity = state[0], market[0], terms[0]
        memory, cash = rule(state[1:], market[1:], terms[1:])
        booked: Values = (total + quantity * discount * cash,) + memory
        return booked

    return book


class _Group:
    """Legs with one rule, as a table with a row for each date of each leg."""

    def __init__(self, legs: list[Leg], dates: Floats) -> None:
        lengths = [len(leg.dates) for leg in legs]
        self.rule, self.observes = legs[0].rule, ("discount", *legs[0].observes)
        self.date_index: Integers = np.searchsorted(
            dates, rounded(np.concatenate([leg.dates for leg in legs]))
        )
        quantities = np.repeat([leg.quantity for leg in legs], lengths)
        self.terms = np.column_stack([quantities, np.vstack([leg.terms for leg in legs])])
        self.first_rows = np.cumsum([0, *lengths[:-1]])
        self.memories = np.array([leg.memory for leg in legs], dtype=np.float64)


class Ledger:
    """Legs arranged for simulation. The market is simulated once, and all of them read it.

    Parameters
    ----------
    accounts
        The legs of each value that is wanted.

    Attributes
    ----------
    dates
        Time 0, the `extra_dates` and every date of a leg, in order.
    observes
        For each quantity that a leg reads, the indices of the dates on which it does.
    jumps
        The indices of the dates of legs that are not continuous.
    """

    def __init__(self, *accounts: Iterable[Leg], extra_dates: Iterable[float] = ()) -> None:
        by_rule: list[dict[object, list[Leg]]] = [{} for _ in accounts]
        dates, jumps = [np.array([0.0, *extra_dates])], [np.empty(0)]
        for groups, legs in zip(by_rule, accounts, strict=True):
            for leg in legs:
                shape = leg.rule, leg.observes, leg.terms.shape[1], len(leg.memory)
                groups.setdefault(shape, []).append(leg)
                dates.append(leg.dates)
                jumps += [] if leg.continuous else [leg.dates]
        self.dates = np.unique(rounded(np.concatenate(dates)))
        self.jumps = np.searchsorted(self.dates, np.unique(rounded(np.concatenate(jumps))))
        self._accounts = [[_Group(g, self.dates) for g in groups.values()] for groups in by_rule]
        self.observes: dict[Quantity, Integers] = {}
        for group in itertools.chain(*self._accounts):
            for name in group.observes:
                seen = self.observes.get(name, group.date_index)
                self.observes[name] = np.union1d(seen, group.date_index)

    @property
    def joins_monitors(self) -> bool:
        """Whether some cash flow depends on several monitors at once."""
        groups = itertools.chain(*self._accounts)
        return any(sum(isinstance(name, Monitor) for name in set(g.observes)) > 1 for g in groups)

    def present_value(self, program: Program, records: Records) -> Slots:
        """Append the valuation of one recorded path. Returns each account's value at time 0."""
        return join(*(_valued(groups, program, records) for groups in self._accounts))


def _valued(groups: list[_Group], program: Program, records: Records) -> Slots:
    state = program.allocate(1 + max((group.memories.shape[1] for group in groups), default=0))
    program.loop(1).compute(copy_constants, state[:1], constants=[0.0])
    for group in groups:
        used = state[: 1 + group.memories.shape[1]]
        market = join(*(records[name][group.date_index] for name in group.observes))
        loop = program.loop(len(group.terms))
        loop.compute(copy_constants, used[1:], constants=group.memories, turns=group.first_rows)
        loop.update(_booked(group.rule), used, market, group.terms)
    return state[:1]
