"""The standard coupling: both paths follow one Brownian motion."""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from riskmlmc.couplings.base import Coupling, Level
from riskmlmc.couplings.path import Path
from riskmlmc.numerics.arrays import Values
from riskmlmc.numerics.program import Program, join


def _merged(normals: Values, constants: Values) -> Values:
    return (constants[0] * sum(normals),)


@final
@dataclass(frozen=True)
class SharedIncrements(Coupling):
    """Each coarse Brownian increment is the sum of the fine ones that it spans."""

    def program(self, level: Level) -> Program:
        program, dynamics = Program(), level.dynamics(level.fine)
        grids = [level.fine] if level.coarse is None else [level.fine, level.coarse]
        paths = [
            Path(program, level.dynamics(g), level.ledger.observes, g.date_steps) for g in grids
        ]
        substeps = 1 if level.coarse is None else level.scheme.refinement
        loop = program.loop(grids[-1].steps)
        normals = loop.normals(substeps * dynamics.normals)
        paths[0].advance(loop, *np.split(normals, substeps, axis=1))
        if level.coarse is not None:
            merged = program.allocate(dynamics.normals)
            for factor in range(dynamics.normals):
                parts = normals[:, factor :: dynamics.normals]
                loop.compute(_merged, merged[factor : factor + 1], parts, [1 / math.sqrt(substeps)])
            paths[1].advance(loop, merged)
        program.outputs = join(*(level.ledger.present_value(program, p.records) for p in paths))
        return program
