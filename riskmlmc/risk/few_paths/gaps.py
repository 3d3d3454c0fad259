"""What runs that were asked for and never answered may do to a result.

The estimate takes them as missing at random. A model that fails where its loss is extreme breaks
that, and nothing in the other answers can show it.
"""

from dataclasses import replace

import numpy as np

from riskmlmc.risk.few_paths.answer import Answer
from riskmlmc.risk.few_paths.sample import Sample
from riskmlmc.risk.measures import Quantile
from riskmlmc.risk.result import Assumption

# Scenarios within this many tail scales of the threshold are those that the estimate rests on.
NEAR_SCALES = 1.0


def gaps_in(answer: Answer) -> tuple[Assumption, float]:
    """What the gaps may do to a quantile or a shortfall, and what they add to its bias."""
    fitted, (found,) = answer.fitted, answer.found
    sample, estimate, is_gap = fitted.sample, found.estimate, np.isnan(fitted.sample.answers)
    asked = Sample(sample.strata, np.zeros_like(sample.answers))
    losses = asked.scenarios.known + fitted.fit.proxy(asked.scenarios.features)
    is_lost = is_gap.all(axis=1) & asked.is_drawn
    near = asked.counts * (abs(losses - estimate.threshold) <= NEAR_SCALES * estimate.scale)
    share = float(near @ is_lost / near.sum()) if near.any() else 0.0
    note = (
        f"{is_gap.sum():,} of {is_gap.size:,} runs were given up. The error holds if they failed "
        "for reasons that have nothing to do with their losses."
    )
    if is_lost.any():
        masses = is_lost / asked.own_intensities[0]
        below, above = (
            float(masses @ own)
            for own in (losses <= estimate.threshold, losses > estimate.threshold)
        )
        low, high = (_moved(answer, change) for change in (above, -below))
        upper = f"{high:.4g}" if found.measure.bounded and below < estimate.tail else "any amount"
        note += (
            f" {is_lost.sum():,} scenarios have no answer, with {share:.0%} of the paths near the "
            f"threshold. They stand for a probability of {masses.sum():.2g}. If the proxy is wrong "
            f"about them all, the value could be from {low:.4g} up to {upper}."
        )
    # Where answers are missing the proxy is carried on from elsewhere, the further the more are.
    bias = share * max(found.proxy_error.largest, share * estimate.scale)
    return Assumption("runs missing at random", None, note), bias


def _moved(answer: Answer, change: float) -> float:
    """The value, if its threshold were the proxy's quantile of a tail that is larger by this."""
    (found,) = answer.found
    assert isinstance(found.measure, Quantile)
    measure = replace(
        found.measure, tail=float(np.clip(found.measure.tail + change, 1e-9, 1 - 1e-9))
    )
    moved = measure.pilot_estimate(answer.fitted.distribution, found.estimate.capital)
    return found.value + moved.value - found.estimate.value
