"""Test a user's `inner` on a few dozen paths, for habits that would bias means of few samples.

The tests are exact: they call it again on the same random numbers, or on other ones, and compare.
Noise that a call's scenarios have partly in common is found later, from the residuals.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import storable
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.losses import independence
from riskmlmc.risk.losses.base import NestedLoss, require_finite
from riskmlmc.risk.losses.functions import FunctionLoss
from riskmlmc.risk.losses.independence import CountedInner
from riskmlmc.runs.run import Run, Unattainable
from riskmlmc.runs.tasks import Stream

# The samples of a scenario in a test.
SAMPLES = 4
# A run that has fewer paths than this omits the tests, which take up to 100.
FEWEST_PATHS = 400


@storable("habits of inner")
@dataclass(frozen=True)
class Habits:
    """What the tests found.

    Attributes
    ----------
    tested
        Whether they saw any noise, without which they can find nothing.
    shares_paths, matches_scenarios, mixes_samples
        Whether a call's scenarios have the same inner paths, whether their noise is matched to a
        mean of zero, and whether a scenario's samples depend on each other.
    """

    tested: bool = False
    shares_paths: bool = False
    matches_scenarios: bool = False
    mixes_samples: bool = False

    def tried(self, loss: NestedLoss, rows: Floats, stream: Stream, run: Run) -> "Habits":
        """After a test on two scenarios. Raises `Unattainable` if `inner` cannot be used."""
        functions = independence.functions_of(loss)
        if functions is None or self.needs_blocks or run.cost_left < FEWEST_PATHS:
            return self
        test = partial(_test, functions, rows, self)
        ((found, refusal, _),) = run.results(run.tasks(test, stream, range(1), 1, 0), itemgetter(2))
        if refusal:
            raise Unattainable(refusal)
        assert isinstance(found, Habits)
        return found

    @property
    def needs_blocks(self) -> bool:
        """Whether a mean of few samples would be biased."""
        return self.mixes_samples or self.matches_scenarios


def _test(
    functions: FunctionLoss, rows: Floats, before: Habits, draws: Draws, device: Device
) -> tuple[Habits, str, int]:
    """The habits, any reason to refuse, and the paths drawn."""
    inner, rng = CountedInner(functions, device), draws.generator()
    try:
        found = before if before.tested else _between_scenarios(inner, rows, rng)
    except _Refused as refusal:
        return before, str(refusal), inner.paths
    if found.tested and not found.needs_blocks:
        found = replace(found, mixes_samples=independence.mixes_samples(inner, rows, SAMPLES, rng))
    return found, "", inner.paths


class _Refused(Exception):
    """`inner` cannot be used."""


def _between_scenarios(inner: CountedInner, rows: Floats, rng: np.random.Generator) -> Habits:
    """Call it on two scenarios and their copies, in changing company."""
    seed, other_seed = rng.integers(2**63, size=2)

    def call(places: list[int], count: int, seed: int) -> tuple[Floats, object]:
        own = np.random.default_rng(seed)
        return inner.unchecked(own, rows[places], count), own.bit_generator.state

    first, state = call([0, 0, 1], SAMPLES, seed)
    if all(map(_is_flat, require_finite(first))):
        return Habits()
    noisy = int(_is_flat(first[0]))
    # Rare events could fall in the same places by chance.
    is_rich = len(np.unique(first[2 * noisy])) > 2
    if is_rich and np.array_equal(call([0, 0, 1], SAMPLES, other_seed)[0], first):
        raise _Refused(independence.STALE)
    other, other_state = call([0, 0, 0], SAMPLES, seed)
    if other_state == state and _differ(other[:2], first[:2]).any():
        raise _Refused(independence.LOOKS_AT_OTHERS)
    copies = call([1, 1], SAMPLES, other_seed)[0] if noisy else first[:2]
    if len(np.unique(copies)) < copies.size:
        return Habits(True, shares_paths=is_rich and not _differ(copies[0], copies[1]).any())
    # Matching leaves no noise at all where there is only one scenario, or one sample.
    return Habits(
        True,
        matches_scenarios=_is_flat(call([noisy], SAMPLES, other_seed)[0]),
        mixes_samples=_is_flat(call([noisy] * SAMPLES, 1, other_seed)[0]),
    )


def _differ(first: Floats, second: Floats) -> Floats:
    return np.asarray(~np.isclose(first, second, 1e-12, 0))


def _is_flat(samples: Floats) -> bool:
    return not (np.isfinite(samples).all() and _differ(samples, samples.flat[:1]).any())
