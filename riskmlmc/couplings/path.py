"""One simulated path of a model, and the record it leaves for payoffs."""

from collections.abc import Mapping

import numpy as np

from riskmlmc.checks import InputError, suggest
from riskmlmc.models.dynamics import Dynamics
from riskmlmc.numerics.arrays import Integers
from riskmlmc.numerics.program import Loop, Program, Slots
from riskmlmc.payoffs.ledger import Records


class Path:
    """Writes one path into a program. Build it before the loop that advances it.

    Parameters
    ----------
    observes
        For each quantity to record, the indices of the dates on which it is needed.
    date_steps
        How many steps lead to each date.

    Attributes
    ----------
    state, records
        The slots of the model's state, and of what has been observed on each date.
    """

    def __init__(
        self,
        program: Program,
        dynamics: Dynamics,
        observes: Mapping[str, Integers],
        date_steps: Integers,
    ) -> None:
        for name in observes.keys() - dynamics.observers.keys():
            message = f"the payoff observes {name!r}, which the model does not have. "
            raise InputError(message + suggest(name, dynamics.observers), "model")
        self._dynamics, self._observes, self._date_steps = dynamics, observes, date_steps
        self.state = program.variables(dynamics.initial)
        self.records: Records = {
            name: program.allocate(len(date_steps), dynamics.observers[name].width)
            for name in observes
        }
        self._record(program.loop(1), np.zeros(1, np.int64))

    def advance(self, loop: Loop, *normals: Slots) -> None:
        """On each turn take a step for each group of normals, then record if on a date."""
        substeps = len(normals)
        for index, step_normals in enumerate(normals):
            constants = self._dynamics.constants[index::substeps]
            loop.update(self._dynamics.step, self.state, step_normals, constants)
        self._record(loop, substeps * np.arange(1, loop.turns + 1))

    def _record(self, loop: Loop, steps_by_turn: Integers) -> None:
        for name, needed in self._observes.items():
            dates = needed[np.isin(self._date_steps[needed], steps_by_turn)]
            steps, observer = self._date_steps[dates], self._dynamics.observers[name]
            constants = () if observer.constants is None else observer.constants[steps]
            turns = np.searchsorted(steps_by_turn, steps)
            loop.compute(observer.function, self.records[name][dates], self.state, constants, turns)


def path_through_dates(
    program: Program, dynamics: Dynamics, observes: Mapping[str, Integers], supplied: int = 0
) -> Records:
    """Step from each date to the next. The caller supplies the first steps' normals."""
    steps = len(dynamics.constants)
    path = Path(program, dynamics, observes, np.arange(steps + 1))
    loop = program.loop(steps)
    path.advance(loop, loop.normals(dynamics.normals, supplied))
    return path.records
