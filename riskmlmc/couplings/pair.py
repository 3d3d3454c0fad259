"""A level's fine and coarse paths, on one Brownian motion."""

from collections.abc import Sequence

import numpy as np

from riskmlmc.couplings.base import Level
from riskmlmc.couplings.grid import Grid
from riskmlmc.couplings.path import Path
from riskmlmc.couplings.trackers import Trackers
from riskmlmc.numerics.arrays import Values
from riskmlmc.numerics.program import Loop, Program, Slots, join
from riskmlmc.numerics.tuples import dot


def _weighted(values: Values, weights: Values) -> Values:
    return (dot(values, weights),)


def fine_steps(normals: Slots) -> list[Slots]:
    """The normals of a coarse step, as those of each of its parts in turn."""
    return [normals[:, part : part + 1] for part in range(normals.shape[1])]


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
        self.program, self._level, self._trackers = Program(), level, trackers
        self.paths = [self.new_path(grid) for grid in (level.fine, level.coarse) if grid]
        self._picks = level.ledger.draw_picks(self.program)
        self.turns = (level.coarse or level.fine).steps

    def new_path(self, grid: Grid) -> Path:
        """Another path of the level's model."""
        level = self._level
        fine = grid is level.fine
        dynamics = level.dynamics if fine else level.discretised(grid)
        return Path(self.program, dynamics, grid, level.ledger.observes, self._trackers)

    def draw(self, turns: int, supplied: int = 0) -> tuple[Loop, Slots]:
        """A new loop over coarse steps, and its normals, with shape (turns, parts, width)."""
        level, loop = self._level, self.program.loop(turns)
        parts = 1 if level.coarse is None else level.scheme.refinement
        width = level.dynamics.normals + len(self.paths[0].spare_normals)
        normals = loop.normals(parts * width, turns if level.driven else supplied)
        return loop, normals.reshape(turns, parts, width)

    def advance(self, turns: int, supplied: int = 0) -> tuple[Loop, Slots]:
        """Take this many coarse steps on both paths. Returns what `draw` does.

        The caller supplies the normals of the first `supplied` of them.
        """
        loop, normals = self.draw(turns, supplied)
        for path, steps in zip(self.paths, (fine_steps(normals), [normals]), strict=False):
            path.advance(loop, *steps)
        return loop, normals

    def advance_to_last_step(self) -> list[Slots]:
        """Take all steps but each path's last, and return the normals of those."""
        self.advance(self.turns - 1)
        loop, normals = self.draw(1)
        self.paths[0].advance(loop, *fine_steps(normals)[:-1])
        return [normals[:, -1:], normals][: len(self.paths)]

    def value(self, path: Path) -> Slots:
        """The ledger's values on a path that has been recorded."""
        return self._level.ledger.present_value(self.program, path.records, self._picks)

    def mean(self, values: Sequence[Slots]) -> Slots:
        """The average of several paths' values."""
        loop, weights = self.program.loop(1), np.full(len(values), 1 / len(values))
        columns = np.array(values).T
        return join(
            *(loop.compute(_weighted, self.program.allocate(1), c, weights) for c in columns)
        )

    def finish(self, values: Sequence[Slots]) -> Program:
        """The program, with these fine and coarse values as its outputs."""
        self.program.outputs = join(*values)
        return self.program
