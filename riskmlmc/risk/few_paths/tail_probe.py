"""Value a few scenarios near the thresholds on common random numbers.

Scenarios whose losses then tie lie on an atom, which a proxy smooths away. A resumed run values
them again, and so notices a model that has changed only in its tail.
"""

from functools import partial

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.checks import InputError
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.few_paths.answer import Answer
from riskmlmc.risk.few_paths.calling import Calling
from riskmlmc.risk.losses.base import NestedLoss, Scenarios
from riskmlmc.runs.checkpoint import WITNESS_TOLERANCE
from riskmlmc.runs.run import Run
from riskmlmc.runs.tasks import Stream

# This many scenarios are valued on each of two sets of numbers, if so many paths are left. Several
# thresholds get up to the last multiple of them.
PROBED, FEWEST_PATHS, MOST_MULTIPLE = 16, 1000, 4


def atoms_near(answer: Answer, calling: Calling, stream: Stream, run: Run) -> Floats | None:
    """The proxy's losses at the probed scenarios that lie on an atom, or None if it cannot look."""
    is_resumed, count = run.has_kept(stream), min(calling.least_half, 2)
    if run.cost_left < FEWEST_PATHS and not is_resumed:
        return None

    def valued(scenarios: Scenarios, cost: int) -> Floats:
        value = partial(_on_common_numbers, calling.loss, scenarios, count)
        return np.array([*run.results(run.tasks(value, stream, range(len(scenarios)), 1, cost))])

    def probe() -> tuple[Scenarios, Floats]:
        near = answer.critical_scenarios(PROBED * min(len(answer.found), MOST_MULTIPLE))
        distinct = near[np.unique(near.features, axis=0, return_index=True)[1]]
        return distinct, valued(distinct, 2 * count)

    scenarios, losses = run.kept(stream, probe)
    if is_resumed and not np.allclose(valued(scenarios, 0), losses, WITNESS_TOLERANCE, 0):
        raise InputError(
            "the checkpoint belongs to another problem: the same draws give other losses in the "
            "tail. It was left as it is. Give checkpoint= another path, or remove the file",
            "checkpoint",
        )
    ties = np.isclose(losses[:, None], losses, 1e-10, 0).all(axis=2).sum(axis=1) > 1
    if np.nansum(answer.fitted.sample.noises):  # An option that pays on neither path ties too.
        ties &= losses[:, 0] != losses[:, 1]
    return np.asarray((scenarios.known + answer.fitted.fit.proxy(scenarios.features))[ties])


def _on_common_numbers(
    loss: NestedLoss, scenarios: Scenarios, count: int, draws: Draws, device: Device
) -> list[float]:
    one, common = scenarios[np.array([draws.first])], Draws(draws.seed, draws.stream, 0, 1)
    return [loss.value(one, 1, count, common.substream(n), device)[0].item() for n in (0, 1)]
