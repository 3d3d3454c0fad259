"""The variance orders of Greeks in Giles and Szpruch's survey: tables 3 to 5, and section 4.7."""

import numpy as np

import riskmlmc as rm
from riskmlmc.backends.cpu.device import Core
from tests.helpers import draws
from tests.priced import MARKET

CALL = rm.European(100, 1)
BARRIER = rm.Barrier(100, 1, barrier=85, style="down-and-out")
NAMES = ["price", "delta", "vega"]

# The payoff, the method, its splits, and the published orders of NAMES.
PUBLISHED = {
    "call": (CALL, "conditional", None, (2.0, 1.5, 2.0)),
    "digital": (rm.Digital(100, 1), "conditional", None, (1.4, 0.5, 0.6)),
    "lookback": (rm.Lookback(None, 1), "conditional", None, (1.9, 1.9, 1.3)),
    "barrier": (BARRIER, "conditional", None, (1.6, 0.6, 0.6)),
    "call, 10 splits": (CALL, "splitting", 10, (2.0, 1.0, 1.6)),
    "call, 500 splits": (CALL, "splitting", 500, (2.0, 1.5, 2.0)),
    "call, vibrato": (CALL, "vibrato", 10, (2.0, 1.5, 2.0)),
}


def variance_orders(problem, levels, samples):
    """For each output, minus the slope of the log of the corrections' variance."""
    variances = [
        problem.summarise(level, draws(samples, stream=level), Core()).correction.variance
        for level in levels
    ]
    return -np.polyfit(levels, np.log2(variances), 1)[0]


def measured(name, samples):
    """The orders over the corrections of 16 to 256 steps."""
    payoff, method, splits, _ = PUBLISHED[name]
    greek = rm.Greek(rm.Pricing(MARKET, payoff, rm.Milstein()), NAMES, method, splits=splits)
    return variance_orders(greek, range(4, 9), samples)
