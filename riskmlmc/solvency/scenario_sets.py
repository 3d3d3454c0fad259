"""An economy's scenarios as tables: at the horizon in the real world, or as risk-neutral paths."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Backend, Device
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.hierarchies.samples import samples_per_task
from riskmlmc.models.affine import inputs_of
from riskmlmc.models.base import Model, risk_neutral
from riskmlmc.models.economy.columns import Column, columns_of
from riskmlmc.models.economy.economy import Economy
from riskmlmc.models.economy.steps import EconomySteps
from riskmlmc.models.real_world.credit import CYCLE
from riskmlmc.models.real_world.real_world import VOL, RealWorld
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws, resolve_seed
from riskmlmc.programs.program import Program, copy_inputs
from riskmlmc.risk.losses.base import NORMALS
from riskmlmc.risk.losses.economy.horizon import HorizonLaw, extra_columns
from riskmlmc.risk.losses.economy.loss import world_for

if TYPE_CHECKING:
    import pandas as pd

# A table of this many numbers takes 1.6 GB.
MOST_CELLS = 200_000_000
TENORS = (1.0, 5.0, 10.0, 20.0)
tenor_list = checks.each(checks.years, empty=True)


def real_world_scenarios(
    model: Model,
    count: int,
    real_world: Model | RealWorld | None = None,
    horizon: float = 1.0,
    *,
    tenors: Sequence[float] = TENORS,
    rng: Any = None,
    backend: Backend | None = None,
) -> "pd.DataFrame":
    """The market at the horizon, as `NestedRisk` draws it. `save_table` writes it to a file.

    Parameters
    ----------
    model
        The risk-neutral `Economy`, which gives the curves at the horizon. It may be under
        `LeeCarter`, or be a `HullWhiteEquity` or a `BlackScholes`.
    count
        How many scenarios. The table may have 200 million numbers.
    real_world, horizon
        As for `NestedRisk`.
    tenors
        Each curve has a column of yields for each, in years.
    rng, backend
        As in `RunOptions`.

    Returns
    -------
    DataFrame
        A row for each ``scenario``, with the columns of :doc:`/real_world`. It serves as a
        `NestedRisk`'s ``scenarios=``. Single issuers' events are not in it.

    Raises
    ------
    InputError
        If the models are of another kind or do not start alike, or the table would be too large.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> market = rm.Economy("EUR", {"EUR": rm.Rates(0.03, 0.1, 0.01), "stoxx": rm.Index(0.2)})
    >>> list(rm.real_world_scenarios(market, 1000, tenors=[10], rng=1))
    ['EUR', 'EUR 10y', 'discount', 'stoxx']
    """
    import pandas as pd

    economy, horizon = _economy(model), checks.years("horizon", horizon)
    world = world_for(economy, model if real_world is None else real_world)
    extras = [*(name + VOL for name in world.moving_vols), *[CYCLE] * (world.credit is not None)]
    extras += [name for name in world.assumptions if name in world.marginals]
    columns = columns_of(economy.prices, horizon, tenor_list("tenors", tenors))
    columns += [own for own in extra_columns(world) if own.name in extras]
    process = world.process(horizon, world.moving_vols)
    components = process.closure(inputs_of(own.form for own in columns))  # type: ignore[arg-type]
    law = HorizonLaw(economy.prices, world, process, horizon, components)
    table = _drawn(partial(_at_the_horizon, law), components, columns, count, 1, rng, backend)
    return pd.DataFrame(table, pd.RangeIndex(1, count + 1, name="scenario"), _names(columns))


def risk_neutral_scenarios(
    model: Model,
    count: int,
    times: Sequence[float] = range(1, 31),
    *,
    tenors: Sequence[float] = TENORS,
    rng: Any = None,
    backend: Backend | None = None,
) -> "pd.DataFrame":
    """Exact paths of every factor, for a cash-flow model elsewhere. `martingale_test` tests them.

    Parameters
    ----------
    model, count, tenors, rng, backend
        As for `real_world_scenarios`.
    times
        In years from today, increasing. With a first 0 the table has today's market too.

    Returns
    -------
    DataFrame
        A row for each ``scenario`` and ``time``, which are its first two columns. The others are
        those of :doc:`/real_world`.

    Raises
    ------
    InputError
        If the model has premia or is of another kind, or the table would be too large.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> market = rm.Economy("EUR", {"EUR": rm.Rates(0.03, 0.1, 0.01), "stoxx": rm.Index(0.2)})
    >>> paths = rm.risk_neutral_scenarios(market, 5000, times=[1, 5], rng=1)
    >>> bool(rm.martingale_test(market, confidence=0.9999, scenarios=paths)["passed"].all())
    True
    """
    import pandas as pd

    economy, dates = (
        _economy(model),
        np.array(checks.increasing(checks.non_negative)("times", times)),
    )
    checks.years("the last of times", dates[-1])
    columns = columns_of(economy.prices, dates, tenor_list("tenors", tenors))
    components = economy.prices.process.closure(inputs_of(own.form for own in columns))  # type: ignore[arg-type]
    write = partial(_along_a_path, economy, components, dates)
    frame = pd.DataFrame(_drawn(write, components, columns, count, len(dates), rng, backend))
    frame.columns = pd.Index(_names(columns))
    frame.insert(0, "time", np.tile(dates, count), allow_duplicates=True)
    frame.insert(0, "scenario", np.repeat(np.arange(1, count + 1), len(dates)), True)
    return frame


def _economy(model: Model) -> Economy:
    economy = risk_neutral("model", model).in_factors().as_economy()
    assert economy is not None
    return economy


def _names(columns: Sequence[Column]) -> list[str]:
    return [own.name for own in columns]


def _at_the_horizon(law: HorizonLaw) -> Program:
    program = Program()
    program.outputs = law.write(program)
    return program


def _along_a_path(economy: Economy, components: Sequence[Any], dates: Floats) -> Program:
    times, program = np.union1d(0.0, dates), Program()
    steps = EconomySteps.of(economy.prices, components, times)
    state, records = program.variables(steps.initial), program.allocate(len(times), len(components))
    loops = program.loop(1), program.loop(len(times) - 1)
    steps.advance(loops[1], state, loops[1].normals(steps.normals), np.arange(len(times) - 1))
    for loop, rows in zip(loops, (records[:1], records[1:]), strict=True):
        for place in range(len(components)):
            loop.compute(copy_inputs, rows[:, place : place + 1], state[place : place + 1])
    program.outputs = records[-len(dates) :].T
    return program


def _drawn(
    write: Any,
    components: Sequence[Any],
    columns: Sequence[Column],
    count: int,
    dates: int,
    rng: Any,
    backend: Backend | None,
) -> Floats:
    """A row for each scenario and date."""
    most = MOST_CELLS // (dates * len(columns))
    count, seed = checks.whole(2, max(most, 2))("count", count), resolve_seed(rng)
    backend = checks.optional(checks.instance_of(Backend))("backend", backend) or CPU()
    size = samples_per_task(16 * dates * len(columns))
    tasks = (
        partial(
            _rows, write, components, columns, Draws(seed, (1,), first, min(size, count - first))
        )
        for first in range(0, count, size)
    )
    table, done = np.empty((count * dates, len(columns))), 0
    for rows in backend.map(tasks):
        table[done : (done := done + len(rows))] = rows
    return table


def _rows(
    write: Any, components: Sequence[Any], columns: Sequence[Column], draws: Draws, device: Device
) -> Floats:
    program = write()
    normals = draws.substream(NORMALS).generator().standard_normal((draws.count, program.columns))
    outputs = device.run(program, draws, normals).reshape(len(components), -1, draws.count)
    state = dict(zip(components, outputs.swapaxes(1, 2), strict=True))
    return np.column_stack([own.value(state).ravel() for own in columns])
