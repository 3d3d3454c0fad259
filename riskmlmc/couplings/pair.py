"""A level's fine and coarse paths, on one Brownian motion."""

from collections.abc import Callable, Sequence

import numpy as np

from riskmlmc.checks import InputError
from riskmlmc.couplings.base import Level
from riskmlmc.couplings.grid import Grid
from riskmlmc.couplings.path import Path
from riskmlmc.couplings.trackers import Trackers
from riskmlmc.models.dynamics import Dynamics
from riskmlmc.numerics.arrays import ScalarFunction, Values
from riskmlmc.payoffs.monitors import Beyond, Excess
from riskmlmc.programs.program import Loop, Program, Slots, join


def fine_steps(normals: Slots) -> list[Slots]:
    """The normals of a coarse step, as those of each of its parts in turn."""
    return [normals[:, part : part + 1] for part in range(normals.shape[1])]


def advance_both(
    paths: Sequence[Path], loop: Loop, normals: Slots, by: Sequence[Dynamics | None] = (None, None)
) -> None:
    """Take a coarse step on each turn, on the fine path and on any coarse one."""
    for path, steps, own in zip(paths, (fine_steps(normals), [normals]), by, strict=False):
        path.advance(loop, *steps, by=own)


def _add_share(total: Values, value: Values, share: Values) -> Values:
    return (total[0] + share[0] * value[0],)


class Pair:
    """Writes a level's program. On level 0 there is only the fine path.

    Attributes
    ----------
    paths
        The fine path, and then the coarse one.
    turns
        The number of steps of the coarser of them.
    """

    def __init__(self, level: Level, trackers: Trackers) -> None:
        if level.monitors - {Beyond, Excess} and not level.scheme.refines_time:
            raise InputError(
                f"{type(level.scheme).__name__} takes no steps between dates, so it cannot "
                "follow a continuous average, extreme or barrier. Leave scheme= out",
                "scheme",
            )
        self.program, self._level, self._trackers = Program(), level, trackers
        self.paths = [self.new_path(grid) for grid in level.grids]
        self._picks = level.schedule.draw_picks(self.program)
        self.turns = (level.coarse or level.fine).steps

    def new_path(self, grid: Grid) -> Path:
        """Another path of the level's model."""
        level = self._level
        fine = grid is level.fine
        dynamics = level.dynamics if fine else level.discretised(grid)
        return Path(self.program, dynamics, grid, level.schedule.observes, self._trackers)

    def draw(self, turns: int, supplied: int = 0) -> tuple[Loop, Slots]:
        """A new loop over coarse steps, and its normals, with shape (turns, parts, width)."""
        level, loop = self._level, self.program.loop(turns)
        parts = max(level.fine.steps, 1) // max(self.turns, 1)
        width = level.dynamics.normals + len(self.paths[0].spare_normals)
        normals = loop.normals(parts * width, turns if level.driven else supplied)
        return loop, normals.reshape(turns, parts, width)

    def advance(self, turns: int, supplied: int = 0) -> tuple[Loop, Slots]:
        """Take this many coarse steps on both paths. Returns what `draw` does.

        The caller supplies the normals of the first `supplied` of them.
        """
        loop, normals = self.draw(turns, supplied)
        advance_both(self.paths, loop, normals)
        return loop, normals

    def advance_to_last_step(self, others: Sequence[Path] = ()) -> list[Slots]:
        """Take all steps but each path's last, and return the normals of those.

        `others` are another fine and coarse path, which go along on the same normals.
        """
        advance_both(others, *self.advance(self.turns - 1))
        loop, normals = self.draw(1)
        for fine in [self.paths[0], *others[:1]]:
            fine.advance(loop, *fine_steps(normals)[:-1])
        return [normals[:, -1:], normals][: len(self.paths)]

    def value(self, path: Path) -> Slots:
        """The schedule's values on a path that has been recorded."""
        return self._level.schedule.present_value(self.program, path.records, self._picks)

    def ledger(self, path: Path, kinds: int) -> Slots:
        """The same by date and kind, for a schedule of itemised legs."""
        return self._level.schedule.ledger(self.program, path.records, self._picks, kinds)

    def weighted_value(self, path: Path, weigh: ScalarFunction, weight: Slots) -> Slots:
        """`value`, with a function applied to each of its numbers and a weight."""
        values, loop = self.value(path)[:, None], self.program.loop(1)
        return join(
            *(loop.compute(weigh, self.program.allocate(1), join(v, weight)) for v in values)
        )

    def mean(self, valuations: Sequence[Callable[[], Slots]]) -> Slots:
        """The average of several paths' values. Each is written in turn, in the same slots."""
        totals = self.program.variables(np.zeros(self._level.schedule.accounts))
        for valuation in valuations:
            with self.program.temporary():
                values, loop = valuation(), self.program.loop(1)
                for total, value in zip(totals[:, None], values[:, None], strict=True):
                    loop.update(_add_share, total, value, [1 / len(valuations)])
        return totals

    def finish(self, values: Sequence[Slots]) -> Program:
        """The program, with these fine and coarse values as its outputs."""
        self.program.outputs = join(*values)
        return self.program
