"""Turn a user's table of the market at the horizon into whole paths of a model.

Where the table's columns are linear in a path's normals, the rest of the path given those columns
is normal too. So coupons and barriers before the horizon follow from a Brownian bridge.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.models.life.factors import ASSUMPTIONS, MORTALITY, Spans
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.losses.base import NORMALS, NestedLoss, Scenarios
from riskmlmc.risk.losses.portfolio import PortfolioLoss
from riskmlmc.risk.losses.table import NamedTable, TableLoss

CHECKED_ROWS = 64
# A column that the model cannot move must match it to this, in the log or as a rate.
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class _GaussianConditioning:
    names: tuple[str, ...]
    _maps: dict[tuple[int, bool], tuple[Floats, Floats, Floats]] = field(
        default_factory=dict, compare=False
    )

    def __copy__(self) -> "_GaussianConditioning":
        return _GaussianConditioning(self.names)

    def __call__(self, loss: NestedLoss, rows: Floats, draws: Draws, device: Device) -> Scenarios:
        return loss.scenarios(draws, device, self.normals(loss, rows, draws, device))

    def normals(self, loss: Any, rows: Floats, draws: Draws, device: Device) -> Floats:
        key = loss.level, loss.paired
        if key not in self._maps:
            size = loss.driver_count
            values = self.observe(loss, np.eye(size + 1, size, -1), device)
            loadings = values[1:] - values[0]
            self._maps[key] = values[0], loadings, np.linalg.pinv(loadings, rcond=1e-9)
        origin, loadings, inverse = self._maps[key]
        free: Floats = loss.normals(draws.substream(NORMALS), device)
        return np.asarray(free + (rows - origin - free @ loadings) @ inverse)

    def observe(self, loss: PortfolioLoss, normals: Floats, device: Device) -> Floats:
        market = loss.market_at_horizon(normals, device)
        return _linear(self.names, np.column_stack([market[name] for name in self.names]))


def _linear(names: Sequence[str], values: Floats) -> Floats:
    """Columns in the terms in which a Gaussian model is linear."""
    logged = [bool(re.fullmatch(r"spot\d*|discount", name)) for name in names]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(logged, np.log(values), values)


def needs_an_economy(table: NamedTable) -> bool:
    """Whether a table has columns that a model of one index has only in the form of an economy."""
    firsts = {re.split(r"[\s_.-]", name.strip().casefold())[0] for name in table.names}
    return bool(firsts & {"equity", "interest", *(name.split()[0] for name in ASSUMPTIONS)})


def mortality_span(table: NamedTable) -> Spans:
    """The range of a table's mortality index, if it has that."""
    own = table.rows[:, [name.strip().casefold() == MORTALITY for name in table.names]]
    return {MORTALITY: (float(own.min()), float(own.max()))} if own.size else {}


def on_table(loss: PortfolioLoss, table: NamedTable) -> TableLoss:
    """The portfolio's loss on a table of scenarios."""
    names = [re.sub(r"[\s-]+", "_", name.strip().casefold()) for name in table.names]
    conditioning, rows = _GaussianConditioning(tuple(names)), _linear(names, table.rows)
    if not np.isfinite(rows).all():
        raise checks.InputError("spots and discount factors must be positive", "scenarios")

    def check(device: Device) -> None:
        known = loss.market_at_horizon(np.zeros((1, loss.driver_count)), device)
        for name in set(names) - set(known):
            hint = checks.suggest(name, known)
            raise checks.InputError(f"the model has no {name!r} to set. {hint}", "scenarios")
        some = rows[:: -(-len(rows) // CHECKED_ROWS)]
        normals = conditioning.normals(loss, some, Draws(0, (), 0, len(some)), device)
        gaps = np.abs(conditioning.observe(loss, normals, device) - some).max(axis=0)
        if not (gaps <= TOLERANCE).all():
            raise checks.InputError(
                f"{type(loss.model).__name__} cannot be steered to the column "
                f"{names[int(np.argmax(gaps))]!r}. A table needs a Gaussian model in which its "
                "columns move freely. Otherwise use NestedRisk.from_scenarios",
                "scenarios",
            )

    list(CPU(threads=1).map([check]))
    return TableLoss(loss, rows, table.shares, conditioning)
