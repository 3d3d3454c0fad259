"""Take the answers that fit a request, and name those that do not."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from riskmlmc.io.external.answers import Answers
from riskmlmc.io.external.scenario_table import ScenarioTable
from riskmlmc.io.external.state import State
from riskmlmc.io.tables.account import spans
from riskmlmc.numerics.arrays import Flags, Floats

# Two answers are the same if they agree to this share, as they do after a trip through Excel.
ROUNDING = 1e-12


def named(runs: ArrayLike) -> str:
    """Some runs' numbers, in short."""
    return spans([int(own) if own % 1 == 0 else own for own in np.unique(runs).tolist()], "run")


@dataclass
class Acceptance:
    """What became of some files of answers.

    Attributes
    ----------
    losses
        Those of all the runs, old and new.
    new
        How many were taken.
    refusals, repeats
        A line for each kind of row that was not, in each file.
    """

    losses: Floats
    new: int = 0
    refusals: list[str] = field(default_factory=list)
    repeats: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, state: State, table: ScenarioTable, files: Sequence[Answers], replace: bool
    ) -> "Acceptance":
        """If `replace`, a new answer may take the place of an accepted one."""
        self = cls(state.losses.copy())
        rows = [self._usable(state, table, own) for own in files]
        places = np.concatenate([own.runs[r] for own, r in zip(files, rows, strict=True)])
        losses = np.concatenate([own.losses[r] for own, r in zip(files, rows, strict=True)])
        places = (places - state.runs[0]).astype(np.int64)
        offered = np.full(len(self.losses), np.nan)
        offered[places] = losses
        is_offered, is_known = ~np.isnan(offered), ~np.isnan(self.losses)
        is_disputed = np.bincount(places, _differ(losses, offered[places]), len(offered)) > 0
        is_changed = is_offered & is_known & ~is_disputed & _differ(offered, self.losses)
        is_same = is_offered & is_known & ~is_disputed & ~is_changed
        is_taken = is_offered & ~is_disputed & ~is_same & (~is_changed | replace)
        is_earlier = np.arange(len(offered)) < state.round_start
        is_twice = is_taken & (np.bincount(places, minlength=len(offered)) > 1)
        for lines, which, why in (
            (self.refusals, is_disputed, "repeated with different losses"),
            (
                self.refusals,
                is_changed & ~is_taken,
                "already accepted with another loss. To change it, give replace=True",
            ),
            (self.repeats, is_same & is_earlier, "stale, as an earlier round has the same answer"),
            (self.repeats, is_same & ~is_earlier, "already accepted with the same loss"),
            (self.repeats, is_twice, "repeated with the same loss, and counted once"),
        ):
            lines += [f"{named(state.runs[which])}: {why}"] if which.any() else []
        self.losses[is_taken], self.new = offered[is_taken], int(is_taken.sum())
        for file in files:  # A run that failed and was then made again is no fault.
            is_open = np.isin(file.runs, state.runs[np.isnan(self.losses)]) & np.isnan(file.losses)
            self._refuse(file, is_open, "there is no finite answer that can be used")
            if file.faults and (is_open.any() or not file.is_numbered):
                self.refusals.append(file.faults)
        return self

    def _usable(self, state: State, table: ScenarioTable, file: Answers) -> Flags:
        rows = np.isin(file.runs, state.runs)
        self._refuse(file, ~rows, "not asked for. They may be stale, from another folder's request")
        places = np.where(rows, file.runs - state.runs[0], 0).astype(np.int64)
        asked = {"seed": state.seeds, "inner_paths": state.inner_paths}
        if table.labels.dtype.kind in "iu":
            asked["scenario"] = table.labels[state.places]
        for name in (own for own in asked if own in file.echoes):
            differs = rows & (abs(file.echoes[name] - asked[name][places]) > 0)
            self._refuse(file, differs, f"its {name} is not the request's. It may be stale")
            rows &= ~differs
        return np.asarray(rows & ~np.isnan(file.losses))

    def _refuse(self, file: Answers, rows: Flags, why: str) -> None:
        self.refusals += [f"{file.source}, {named(file.runs[rows])}: {why}"] if rows.any() else []


def _differ(first: Floats, second: Floats) -> Flags:
    return np.asarray(~np.isclose(first, second, ROUNDING, 0))
