"""Signs that a user's system has not answered what was asked."""

from collections.abc import Iterator

import numpy as np

from riskmlmc.io.external.acceptance import named
from riskmlmc.io.external.state import State
from riskmlmc.risk.few_paths.fitted import Fitted
from riskmlmc.risk.result import Assumption

# A typical loss of this many standard deviations suggests a wrong sign or unit.
IMPLAUSIBLE_SPREADS = 5.0
# An answer stands out if it lies this many times the middle 98% of them beyond that range.
OUTLYING_RANGES = 10.0
# One value that is given this often, by runs whose twins give another, may be a code for failure.
CODE_REPEATS = 5
# Rounds disagree if their mean residuals, on enough like scenarios, are this many errors apart.
ROUND_ERRORS, FEWEST_ALIKE = 4.0, 20


def inconsistencies(state: State, fitted: Fitted) -> Iterator[Assumption]:
    """Those of the rounds that are in. None of them is in the error."""
    sample, typical = fitted.sample, fitted.distribution.quantile(0.5)
    if np.nansum(sample.noises) == 0 and not np.isnan(sample.noises).all():
        yield Assumption(
            "fresh inner noise",
            None,
            "The two runs of every scenario gave the same loss. If the model has inner paths, it "
            "has not used each run's seed, and the error leaves out all their noise.",
        )
    if sample.shares_noise:
        yield Assumption(
            "fresh inner noise",
            False,
            "Different scenarios' runs have noise in common, as they do if each run's seed is not "
            "used. The error may then be far too small.",
        )
    if abs(typical) > IMPLAUSIBLE_SPREADS * fitted.distribution.spread:
        note = f"A typical loss is {typical:.4g}, far from zero. Check the answers' sign and unit."
        yield Assumption("answers that are losses", None, note)
    yield from _odd_answers(state, fitted)
    yield from _odd_rounds(state, fitted)


def _odd_answers(state: State, fitted: Fitted) -> Iterator[Assumption]:
    answers = fitted.sample.answers
    losses, runs = answers.ravel(), state.runs[: answers.size]
    low, high = np.nanquantile(losses, [0.01, 0.99])
    reach = OUTLYING_RANGES * (high - low)
    if reach and (is_odd := (losses < low - reach) | (losses > high + reach)).any():
        note = f"The answers of {named(runs[is_odd])} lie far from all others. Check them."
        yield Assumption("no outlying answers", None, note)
    # A payoff's floor is one value too, but it lies at an end of the answers.
    values, counts = np.unique(losses[~np.isnan(losses)], return_counts=True)
    value, others = values[np.argmax(counts)], np.sort(counts)[-2:][0]
    if counts.max() >= CODE_REPEATS * others and low < value < high:
        note = (
            f"{counts.max():,} runs have the very same loss {value:.6g}: "
            f"{named(runs[losses == value])}. If that stands for a failure, run them again."
        )
        yield Assumption("no code for failure among the answers", None, note)


def _odd_rounds(state: State, fitted: Fitted) -> Iterator[Assumption]:
    sample, predictions = fitted.sample, fitted.predictions
    rounds = np.searchsorted(state.ends, 2 * sample.numbers, "right")
    for number in range(1, rounds.max() + 1):
        both = [sample.is_drawn & own for own in (rounds == number, rounds < number)]
        if not all(own.any() for own in both):
            continue
        low, high = np.quantile(predictions[both[0]], [0.02, 0.98])
        both = [own & (low <= predictions) & (predictions <= high) for own in both]
        if min(own.sum() for own in both) < FEWEST_ALIKE:
            continue
        means = [np.average(fitted.residuals[own], weights=sample.counts[own]) for own in both]
        terms = [
            (fitted.residuals[own] - mean) * sample.counts[own] / sample.counts[own].sum()
            for own, mean in zip(both, means, strict=True)
        ]
        gap, rounding = means[0] - means[1], 1e-3 * fitted.distribution.spread
        if abs(gap) > ROUND_ERRORS * np.linalg.norm(np.concatenate(terms)) + rounding:
            note = (
                f"Round {number + 1}'s losses differ by {gap:+.3g} from those of earlier rounds in "
                "like scenarios. Check that the model, sign and unit are the same, and that an "
                "answer is a mean and not a sum."
            )
            yield Assumption("rounds that agree", False, note)
