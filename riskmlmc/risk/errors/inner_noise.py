"""Check the inner noise that a run planned for against the noise that its batches had."""

import math

from riskmlmc.risk.result import Assumption
from riskmlmc.risk.samplers.sums import InnerSquares
from riskmlmc.risk.targets import Integrands

# The scenarios that reach the last stage are partly chosen for their noise, so they may have up to
# this many times the standard deviation that was planned for.
SURPRISE = 2.0
# One scenario holds too much of the sum of squares at this many times an even share, kept within
# these bounds. With fewer scenarios than the last number nothing can be said.
HEAVY_MULTIPLE, HEAVY_SHARES, FEWEST_SCENARIOS = 30.0, (0.15, 0.9), 10
# That is harmless if its largest sample, spread over them all, is below this share of the error.
HARMLESS_SHARE = 0.01
# An event of which this many are due goes unseen 5% of the time.
SIGHTINGS = 3.0

HEAVY_NOISE = (
    "One scenario's inner samples make up much of the variance of them all. Inner noise with such "
    "long tails, or such rare events, has a bias that cannot be bounded."
)


def surprising_std(squares: InnerSquares, integrands: Integrands) -> float:
    """The inner standard deviation that the batches show, if it is far above the plan's. Else 0."""
    planned = max(target.inner_std for target in integrands.targets)
    return squares.std if squares.std > SURPRISE * planned else 0.0


def is_heavy(squares: InnerSquares, error: float) -> bool:
    """Whether the noise shows no finite variance. `error` is that asked for, as one in the loss."""
    if squares.scenarios < FEWEST_SCENARIOS:
        return False
    share = min(max(HEAVY_MULTIPLE / squares.scenarios, HEAVY_SHARES[0]), HEAVY_SHARES[1])
    matters = math.sqrt(squares.largest) > HARMLESS_SHARE * error * squares.samples
    return matters and squares.largest > share * squares.total


def finding(heavy: bool | None, samples: float, error: float) -> Assumption:
    """What the test, if any, found in this many inner samples, and what it could have missed."""
    unseen = SIGHTINGS / max(samples, SIGHTINGS)
    note = (
        f"An inner event rarer than {unseen:.1g} may not have been drawn. It would move the answer "
        f"by {'its error' if heavy is None else 'the error asked for'} only if it added more than "
        f"{error / unseen:.2g} to its path."
    )
    holds = None if heavy is None else not heavy
    return Assumption("inner noise with a variance", holds, HEAVY_NOISE if heavy else note)
