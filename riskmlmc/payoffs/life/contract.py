"""What every insurance contract is: flows that are projected, and flows that are simulated."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Self

from riskmlmc.models.base import Model
from riskmlmc.payoffs.base import Leg, Payoff
from riskmlmc.payoffs.batch import Legs, Part
from riskmlmc.payoffs.life.closed_form import closed_form_legs
from riskmlmc.payoffs.life.decrements import simulated_run_off
from riskmlmc.payoffs.life.fields import Fields
from riskmlmc.payoffs.life.kinds import KINDS, summed
from riskmlmc.payoffs.life.projection import can_project
from riskmlmc.payoffs.life.run_off import RunOff


class Contract(Payoff):
    """Contracts come in their thousands, so each method takes all those of a class at once."""

    @classmethod
    def _run_offs(cls, policies: Fields, model: Model) -> Iterable[RunOff]:
        """The flows that do not depend on the market."""
        return ()

    @classmethod
    def _itemised(cls, policies: Fields, model: Model, horizon: float) -> Iterable[Part]:
        """The other flows, as legs whose rules give each of `ITEMS`."""
        return ()

    @classmethod
    def _legs(cls, policies: Fields, model: Model, horizon: float) -> Iterable[Part]:
        """All the flows in sum. A class may have a faster way to those of simple policies."""
        return legs_of_kinds(cls, policies, model, horizon, KINDS)

    def legs(self, model: Model, horizon: float) -> Iterator[Leg]:
        return self.legs_of_many([(self, 1.0)], model, horizon)

    @classmethod
    def legs_of_many(
        cls, holdings: Sequence[tuple[Self, float]], model: Model, horizon: float
    ) -> Iterator[Leg]:
        return Legs(cls._legs(Fields(holdings), model, horizon) if holdings else ())


def flows_of(
    kind: type[Contract], policies: Fields, model: Model, horizon: float
) -> tuple[list[RunOff], Iterator[Part]]:
    """The run-offs that can be projected, and itemised legs for everything else."""
    known: list[RunOff] = []
    rest: list[Any] = []
    for own in (run_off for run_off in kind._run_offs(policies, model) if run_off.flows):
        (known if can_project(own, model, horizon) else rest).append(own)
    simulated = (simulated_run_off(own, model, horizon) for own in rest)
    return known, chain(*simulated, kind._itemised(policies, model, horizon))


def legs_of_kinds(
    kind: type[Contract], policies: Fields, model: Model, horizon: float, kinds: Collection[str]
) -> list[Part]:
    """Legs that pay the sum of some kinds of flow."""
    if not len(policies):
        return []
    known, itemised = flows_of(kind, policies, model, horizon)
    closed = closed_form_legs(known, model, horizon, kinds)
    return [*closed, *(summed(own, kinds) for own in itemised)]
