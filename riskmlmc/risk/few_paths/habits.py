"""Test a user's `inner` on a few dozen paths, for habits that would bias means of few samples.

The tests are exact: they call it again on the same random numbers, or on other ones, and compare.
Noise that a call's scenarios have partly in common is found later, from the residuals.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import storable
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.few_paths.sample import Sample, Stratum
from riskmlmc.risk.losses import independence
from riskmlmc.risk.losses.base import NestedLoss, require_finite
from riskmlmc.risk.losses.functions import FunctionLoss
from riskmlmc.risk.losses.independence import CountedInner
from riskmlmc.risk.result import Assumption
from riskmlmc.runs.run import Run, Unattainable
from riskmlmc.runs.tasks import Stream

# The samples of a scenario in a test.
SAMPLES = 4
# The tests take fewer paths than this, and a run that has fewer than the second number omits them.
MOST_PATHS, FEWEST_PATHS = 100, 400
# The test of the blocks' bias is cut into this many tasks.
BLOCK_CALLS = 8
# Where a call's samples depend on each other, it has at least the first number of them, and up to
# the second if the budget pays for this many calls.
BLOCK_SIZES, BLOCKS = (16, 64), 256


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

    def least_half(self, paths: float) -> int:
        """The fewest samples of a scenario in one call, in a run of this many paths."""
        size = np.clip(paths / BLOCKS, *BLOCK_SIZES)
        return 2 ** int(np.log2(size)) if self.needs_blocks else 1

    def applied(self, loss: NestedLoss) -> NestedLoss:
        """The loss that calls `inner` in a safe way."""
        if self.shares_paths or self.matches_scenarios:
            return independence.laid_out(loss, "alone" if self.shares_paths else "sample")
        return loss

    def findings(self, least_half: int) -> list[Assumption]:
        """For the result."""
        if not self.tested:
            note = "Too few paths with any noise were drawn to test it."
            return [Assumption(independence.INDEPENDENT_SAMPLES, None, note)]
        between = "A replay finds no noise in common."
        if self.shares_paths or self.matches_scenarios:
            between = independence.LAYOUT_NOTES["alone" if self.shares_paths else "sample"]
        within = "A replay finds no dependence within a call."
        if self.needs_blocks:
            within = (
                f"A call's samples depend on each other, so each call has {least_half} or more. "
                "Calls of fewer show the bias that this leaves."
            )
        is_shared = self.shares_paths or self.matches_scenarios
        return [
            Assumption(independence.UNSHARED_NOISE, not is_shared, between),
            Assumption(independence.INDEPENDENT_SAMPLES, not self.needs_blocks, within),
        ]


def block_bias(loss: NestedLoss, sample: Sample, paths: float, stream: Stream, run: Run) -> float:
    """A bound on the bias of the last stratum's blocks, from about so many paths.

    Matching a block's moments leaves a bias in one over its size, so a small block magnifies it.
    """
    stratum, means = sample.strata[-1], sample.answers[sample.firsts[-1] :].mean(axis=1)
    count = int(np.clip(paths / stratum.half, 2, len(stratum)))
    again = partial(_in_small_blocks, loss, stratum)
    tasks = run.tasks(again, stream, range(count), -(-count // BLOCK_CALLS), stratum.half)
    changes = np.concatenate(list(run.results(tasks))) - means[:count]
    bound = abs(changes.mean()) + changes.std() / math.sqrt(count)
    return float(bound / (stratum.half / SAMPLES - 1))


def _in_small_blocks(loss: NestedLoss, stratum: Stratum, draws: Draws, device: Device) -> Floats:
    scenarios = stratum.scenarios[draws.first + np.arange(draws.count)]
    means = loss.value(scenarios, stratum.half // SAMPLES, SAMPLES, draws, device)[0]
    return np.asarray(means.mean(axis=1))


def _test(
    functions: FunctionLoss, rows: Floats, before: Habits, draws: Draws, device: Device
) -> tuple[Habits, str, int]:
    """The habits, any reason to refuse, and the paths drawn."""
    inner, seeds = CountedInner(functions, device), draws.generator().integers(2**63, size=4)

    def call(places: list[int], count: int, seed: int) -> tuple[Floats, object]:
        rng = np.random.default_rng(seeds[seed])
        return inner.unchecked(rng, rows[places], count), rng.bit_generator.state

    first, state = call([0, 0, 1], SAMPLES, 0)
    is_noisy = np.array([not _is_flat(own) for own in require_finite(first)])
    if not is_noisy.any():
        return before, "", inner.paths
    found = replace(before, tested=True)
    if not before.tested:
        # Rare events could fall in the same places by chance.
        is_rich = len(np.unique(first[is_noisy][0])) > 2
        if is_rich and np.array_equal(call([0, 0, 1], SAMPLES, 1)[0], first):
            return found, independence.STALE, inner.paths
        other, other_state = call([0, 0, 0], SAMPLES, 0)
        if other_state == state and _differ(other[:2], first[:2]).any():
            return found, independence.LOOKS_AT_OTHERS, inner.paths
        noisiest = 0 if is_noisy[0] else 1
        copies = first[:2] if is_noisy[0] else call([1, 1], SAMPLES, 1)[0]
        if len(np.unique(copies[0])) > 2:
            alone = call([noisiest], SAMPLES, 2)[0]
            found = replace(
                found,
                shares_paths=not _differ(copies[0], copies[1]).any(),
                matches_scenarios=len(np.unique(copies)) == copies.size and _is_flat(alone),
            )
            singles = call([noisiest] * SAMPLES, 1, 3)[0]
            is_lost = len(np.unique(copies)) == copies.size and _is_flat(singles)
            found = replace(found, mixes_samples=is_lost)
    rng = np.random.default_rng(seeds[3])
    mixes = found.needs_blocks or independence.mixes_samples(inner, rows, SAMPLES, rng)
    return replace(found, mixes_samples=mixes), "", inner.paths


def _differ(first: Floats, second: Floats) -> Floats:
    return np.asarray(~np.isclose(first, second, 1e-12, 0))


def _is_flat(samples: Floats) -> bool:
    return not (np.isfinite(samples).all() and _differ(samples, samples.flat[:1]).any())
