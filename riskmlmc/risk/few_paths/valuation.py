"""Value a stratum's scenarios through a run's backend, in calls that a checkpoint keeps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import storable
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.few_paths.sample import Stratum
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.runs.run import Run
from riskmlmc.runs.tasks import Stream


@storable("valued halves")
@dataclass(frozen=True, eq=False)
class Halves:
    """The two mean losses of each scenario, from the one with the number `first` on."""

    first: int
    means: Floats

    def __add__(self, other: "Halves") -> "Halves":
        return Halves(self.first, np.vstack([self.means, other.means]))


def valued(
    loss: NestedLoss, stratum: Stratum, first: int, stream: Stream, run: Run
) -> Iterator[Halves]:
    """Its scenarios' halves. If a budget stops it, it yields those so far and then raises."""
    one_call, cost = partial(_halves, loss, stratum, first), 2 * stratum.half
    batches = (run.tasks(one_call, stream, *own, cost) for own in stratum.calls(first))
    return (halves for _, halves in run.totals(*batches))


def _halves(loss: NestedLoss, stratum: Stratum, first: int, draws: Draws, device: Device) -> Halves:
    """Each half has a call of its own, so the two are independent whatever `inner` does."""
    scenarios = stratum.scenarios[np.arange(draws.count) + draws.first - first]
    both = (loss.value(scenarios, 1, stratum.half, draws.substream(n), device)[0] for n in (0, 1))
    return Halves(draws.first, np.hstack(list(both)))
