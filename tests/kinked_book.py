"""A book of 14 factors with kinks, some along no axis, whose quantile is known by convolution."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtri

import riskmlmc as rm
from tests.problems import Problem, factors

INNER_STD = 5.0
# Each part of the loss depends on one combination of its own factors, so the parts are independent.
PARTS = [
    ([0.6, 0.5, 0.5, 0.4], lambda u: 14 * np.maximum(0.9 - np.exp(0.2 * u), 0) - 0.8 * u),
    ([0.7, -0.5, 0.5], lambda u: 1.8 * np.maximum(u - 0.8, 0) + 0.3 * u),
    ([1.0], lambda u: 1.5 * np.maximum(u - 1, 0)),
    ([1.0], lambda u: 0.7 * abs(u)),
    ([1.0], lambda u: np.minimum(u, 0.5)),
    ([0.8, 0.5, -0.3, 0.15], lambda u: u),
]


def loss(scenarios):
    total, first = 0.0, 0
    for loadings, part in PARTS:
        own = scenarios[:, first : (first := first + len(loadings))]
        total = total + part(own @ loadings / np.linalg.norm(loadings))
    return total


def inner(rng, scenarios, k):
    return loss(scenarios)[:, None] + INNER_STD * rng.standard_normal((len(scenarios), k))


def _tail(step=2e-4, points=2**20):
    normals, masses, least = ndtri((np.arange(points) + 0.5) / points), np.ones(1), 0
    for _, part in PARTS:
        places = np.rint(part(normals) / step).astype(int)
        masses = fftconvolve(masses, np.bincount(places - places.min()) / points)
        least += places.min()
    losses = step * (least + np.arange(len(masses)))
    quantile = losses[np.searchsorted(np.cumsum(masses), 0.995)]
    return quantile, quantile + masses @ np.maximum(losses - quantile, 0) / 0.005


KINKED_BOOK = Problem(rm.NestedRisk.from_functions(factors(14), inner), *_tail())
