"""The kinds of cash flow, and rules that give one of each."""

import functools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from riskmlmc.numerics.arrays import ScalarFunction, Values
from riskmlmc.payoffs.batch import Part
from riskmlmc.programs.tuples import dot

KINDS = "premiums", "claims", "surrenders", "expenses", "commission", "fees", "investments"
# What makes up the best estimate. Fees and investments pass between the insurer and its assets.
LIABILITIES = KINDS[:5]
# An itemised rule gives these. Its investments are what the total leaves, so that where only the
# total is wanted the compiler can drop all the rest.
ITEMS = (*KINDS[:-1], "total")


def item_weights(kinds: Collection[str]) -> Values:
    """The weights on `ITEMS` that give the sum of these kinds."""
    whole = float("investments" in kinds)
    return (*(float(own in kinds) - whole for own in KINDS[:-1]), whole)


@functools.lru_cache(maxsize=256)
def _total(rule: ScalarFunction) -> ScalarFunction:
    def total(memory: Values, market: Values, terms: Values) -> tuple[Values, float]:
        remembered, items = rule(memory, market, terms)
        return remembered, items[6]

    return total


@functools.lru_cache(maxsize=256)
def _weighted(rule: ScalarFunction, weights: Values) -> ScalarFunction:
    def weighted(memory: Values, market: Values, terms: Values) -> tuple[Values, float]:
        remembered, items = rule(memory, market, terms)
        return remembered, dot(items, weights)

    return weighted


@functools.lru_cache(maxsize=256)
def _invested(rule: ScalarFunction) -> ScalarFunction:
    def invested(memory: Values, market: Values, terms: Values) -> tuple[Values, Any]:
        remembered, cash = rule(memory, market, terms)
        return remembered, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, cash + 0.0)

    return invested


def summed(itemised: Part, kinds: Collection[str] = KINDS) -> Part:
    """The ordinary legs that pay the sum of some kinds."""
    if set(kinds) == set(KINDS):
        return replace(itemised, rule=_total(itemised.rule))
    return replace(itemised, rule=_weighted(itemised.rule, item_weights(kinds)))


def as_investments(ordinary: Part) -> Part:
    """The itemised legs of what is no insurance contract."""
    return replace(ordinary, rule=_invested(ordinary.rule))
