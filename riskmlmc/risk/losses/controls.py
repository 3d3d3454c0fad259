"""Take control variates off each inner path, with coefficients from paths near the threshold.

The coefficients are fixed before any sample that counts is drawn. So inner samples stay unbiased
and independent, and everything that a run assumes of them holds as it did.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, final

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.hierarchies.base import Hierarchy
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.programs.controls import controlled, drawn_normals, orthonormal, showing_normals
from riskmlmc.programs.program import Program
from riskmlmc.risk.losses.base import InnerPaths, LossView, NestedLoss, Scenarios, require_finite
from riskmlmc.risk.result import Assumption
from riskmlmc.runs.run import Run

# Each round of the fit has this many blocks of inner paths, each of one scenario.
BLOCKS, BLOCK_PATHS = 512, 16
# A round fits what the last one left, so its own noise is smaller. One more round is the test.
ROUNDS = 3
# Controls are kept if they bring the variance times the work of a path down to this share.
WORTHWHILE = 0.7
# A task holds about this many normals.
TASK_NORMALS = 2**18

NAME = "controls lower the inner noise"


@final
@dataclass(frozen=True, eq=False)
class ControlledLoss(LossView):
    """The source, whose inner samples are less their controls with these `coefficients`."""

    coefficients: Floats

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self.source, "coefficients": self.coefficients}

    @cached_property
    def inner_paths(self) -> InnerPaths:
        paths = self.source.inner_paths
        assert paths is not None
        return replace(paths, program=controlled(paths.program, self.coefficients))

    def inner(self, rows: Floats, count: int, draws: Draws, device: Device) -> Floats:
        paths = self.inner_paths
        return device.run(paths.program, draws, paths.supplied(rows), count).reshape(-1, count)

    def inner_sums(self, rows: Floats, count: int, draws: Draws, device: Device) -> Floats:
        paths, whole = self.inner_paths, np.ones((1, 1))
        return device.sums(paths.program, draws, whole, count, paths.supplied(rows), count)[:3, 0]

    @cached_property
    def work(self) -> tuple[float, float]:
        return self.source.work[0], self.inner_paths.program.work

    @cached_property
    def approximation(self) -> NestedLoss | None:
        cheap = self.source.approximation
        return cheap and ControlledLoss(cheap, self.coefficients)

    def normals(self, draws: Draws, device: Device) -> Floats:
        return self.source.normals(draws, device)

    @property
    def driver_count(self) -> int:
        return self.source.driver_count

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.source.feature_names

    @property
    def capital_today(self) -> Hierarchy | None:
        return self.source.capital_today


@dataclass(frozen=True, eq=False)
class _Trial:
    """Inner paths of some scenarios, with their normals."""

    loss: NestedLoss
    rows: Floats

    def __getstate__(self) -> dict[str, Any]:
        return {"loss": self.loss, "rows": self.rows}

    @cached_property
    def _shown(self) -> tuple[Program, Floats]:
        paths = self.loss.inner_paths
        assert paths is not None
        return showing_normals(paths.program), paths.supplied(self.rows)

    def sums(self, coefficients: Floats, draws: Draws, device: Device) -> Floats:
        """Those of the squares without and with these controls, and of what is left times each."""
        program, supplied = self._shown
        rows = supplied[(draws.first + np.arange(draws.count)) % len(supplied)]
        outputs = device.run(program, draws, rows, BLOCK_PATHS)
        values, controls = require_finite(outputs[0]), orthonormal(outputs[1:])
        left = values - np.einsum("kn,knp->p", coefficients, controls)
        blocks = np.reshape([values, left], (2, -1, BLOCK_PATHS))
        centred = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(2, -1)
        products = np.einsum("knp,p->kn", controls, centred[1])
        return np.append(np.einsum("ip,ip->i", centred, centred), products)


def with_controls(loss: NestedLoss, near: Scenarios, run: Run) -> tuple[NestedLoss, Assumption]:
    """The loss with controls if they repay their work in these scenarios, and what was found."""
    paths = loss.inner_paths
    count = 0 if paths is None else drawn_normals(paths.program)
    if not count:
        return loss, Assumption(NAME, None, "Inner paths have no compiled normals to control.")
    trial, coefficients = _Trial(loss, near.rows), np.zeros((2, count))
    samples, size = BLOCKS * (BLOCK_PATHS - 1), max(TASK_NORMALS // (count * BLOCK_PATHS), 16)
    for rounds_left in reversed(range(ROUNDS + 1)):
        task = partial(trial.sums, coefficients)
        batch = run.tasks(task, (run.new_stream(),), range(BLOCKS), size, BLOCK_PATHS)
        sums = np.sum(list(run.results(batch)), axis=0) / samples
        plain, left = sums[:2].tolist()
        if not plain:
            return loss, Assumption(NAME, None, "There is no inner noise near the threshold.")
        if rounds_left:
            coefficients = _shrunk(coefficients + sums[2:].reshape(2, count), left / samples)
    better = ControlledLoss(loss, coefficients)
    gain, work = plain / max(left, 1e-300), better.work[1] / loss.work[1]
    note = f"Near the threshold they divide its variance by {gain:.3g}"
    note += f", for {work:.2f} times the work."
    if work / gain > WORTHWHILE:
        return loss, Assumption(NAME, False, f"{note} So they are not used.")
    return better, Assumption(NAME, True, note)


def _shrunk(estimates: Floats, variance: float) -> Floats:
    """Estimates without what is only their noise, of which there is more the more there are."""
    noise = math.log(estimates.size) * variance
    return np.asarray(estimates * np.maximum(1 - noise / np.maximum(estimates**2, 1e-300), 0.0))
