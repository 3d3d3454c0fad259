"""Signs that the usual error is too small. Each adds to the bias, and gives a warning."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.few_paths.correction import Correction
from riskmlmc.risk.few_paths.fitted import Fitted
from riskmlmc.risk.measures import FEW_ROWS
from riskmlmc.risk.result import Assumption

# Noise is made of rare events if it counts for fewer than the first number, and for less than the
# second share of the scenarios. Normal noise counts for a third of them.
FEW_EVENTS, EVENTS_SHARE = 30, 0.03
# So few events cannot show where they gather. In the tail they may add this many times their mean.
EVENTS_MULTIPLE = 2.0
# An atom within this many tail scales of a threshold may lie on either side of it. A probability
# is then unsure by the mass of this many.
ATOM_REACH, ATOM_SCALES = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Doubt:
    """What was found, and the bias that it may give each measure."""

    finding: Assumption
    biases: Floats


def doubts(fitted: Fitted, found: Sequence[Correction], atoms: Floats | None) -> Iterator[Doubt]:
    """`atoms` are the proxy's losses at scenarios that are known to lie on one."""
    if (rare := _rare_events(fitted, found)) is not None:
        yield rare
    if atoms is not None and (biases := np.array([_atom_bias(own, atoms) for own in found])).any():
        note = (
            "Scenarios near the threshold have the same loss, which the proxy smooths over. The "
            "bias has a rough allowance for that."
        )
        yield Doubt(Assumption("a density at the threshold", False, note), biases)
    rows = min(own.measure.rows_beyond(fitted.distribution, own.estimate) for own in found)
    if rows < FEW_ROWS:
        note = (
            f"The table has only {rows:.2g} rows' worth beyond the threshold. It says little of so "
            "rare a loss, and scenario_error is a rough extrapolation. Give more scenarios."
        )
        yield Doubt(Assumption("a table that reaches the tail", False, note), np.zeros(len(found)))


def _rare_events(fitted: Fitted, found: Sequence[Correction]) -> Doubt | None:
    sample = fitted.sample
    sizes = np.nan_to_num(np.sqrt(sample.noises) * sample.counts)  # That of a lone event.
    if not sizes.any():
        return None
    squares = (sizes / sizes.max()) ** 2
    events = squares.sum() ** 2 / (squares**2).sum()
    if events >= min(FEW_EVENTS, EVENTS_SHARE * len(sizes)):
        return None
    size = sizes.max() * math.sqrt(squares.sum() / events)
    note = (
        f"Most of the inner noise comes from about {events:.0f} paths that are {size:.2g} from the "
        "rest. So few cannot show in which scenarios they gather, and the error is rough."
    )
    bias = EVENTS_MULTIPLE * size * events / sample.counts.sum()
    slopes = np.array([own.slope for own in found])
    return Doubt(Assumption("inner noise of many events", False, note), bias * slopes)


def _atom_bias(found: Correction, atoms: Floats) -> float:
    estimate, error = found.estimate, found.proxy_error.largest
    is_near = (abs(atoms - estimate.threshold) <= ATOM_REACH * (estimate.scale + error)).any()
    if not (is_near and found.measure.intervals):
        return 0.0
    # A quantile lies on the atom, and the proxy's contours cross it only through their own error.
    if found.measure.searches:
        return found.sampling + found.slope * error
    return found.slope * (ATOM_SCALES * estimate.scale + error)
