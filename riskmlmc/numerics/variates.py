"""As many random variates as a step turns out to need.

Two of the step's normals make the key of a Philox stream of its own. So the step is still a
function of a fixed number of normals, and a coarse path or a monitor can draw the same again.
"""

import math

from riskmlmc.numerics.elementary import BITS_OF_ONE, exp, from_bits, log, normal_cdf
from riskmlmc.numerics.random import Word, on_circle, philox, squared_radius

Key = tuple[Word, Word]

# Few enough digits of a normal that devices which round differently agree on them.
KEY_VALUES = 2.0**26
# Beyond this mean a skewed normal gives the Poisson law to about 1e-7.
LARGE_MEAN = 1e5


def key_of(first: float, second: float) -> Key:
    """The key that two normals stand for."""
    return Word(normal_cdf(first) * KEY_VALUES), Word(normal_cdf(second) * KEY_VALUES)


def words(key: Key, series: int, place: int) -> Key:
    """Two random words, from a place in one of a key's series."""
    return philox((Word(place), Word(series), Word(0), Word(0)), key)


def uniform(word: Word) -> float:
    """A uniform number strictly between 0 and 1."""
    return from_bits((word >> Word(12)) | BITS_OF_ONE) - (1.0 - 2.0**-53)


def two_normals(word: Word) -> tuple[float, float]:
    """Two independent standard normals."""
    return on_circle(word, math.sqrt(squared_radius(word)))


def poisson(normal: float, mean: float) -> float:
    """The quantile of a Poisson law at a normal's probability."""
    if mean > LARGE_MEAN:
        return float(math.floor(mean + math.sqrt(mean) * normal + (normal**2 + 2.0) / 6.0))
    count, chance = 0.0, exp(-mean)
    if mean > 100.0:
        count = float(math.floor(mean - 9.0 * math.sqrt(mean)))
        chance = exp(count * log(mean) - mean - math.lgamma(count + 1.0))
    left = normal_cdf(normal) - chance
    while left > 0.0 and (count < mean or chance > 1e-17):
        count += 1.0
        chance *= mean / count
        left -= chance
    return count


def gamma(key: Key, series: int, shape: float) -> float:
    """A gamma variable of scale 1, by Marsaglia and Tsang's rejection. It uses places from 1."""
    if not 0.0 < shape < math.inf:
        return shape
    mode, place = shape + (2 / 3 if shape < 1.0 else -1 / 3), 0
    while True:
        place += 1
        first, second = words(key, series, place)
        normal = two_normals(first)[0]
        root = 1.0 + normal / math.sqrt(9.0 * mode)
        if root > 0.0:
            cube = root * root * root
            spare = log(uniform(second)) - (0.5 * normal**2 + mode * (1.0 - cube + log(cube)))
            if spare < 0.0:
                # Given acceptance, `spare` is the log of a new uniform. It lowers the shape by 1.
                return mode * cube * (exp(spare / shape) if shape < 1.0 else 1.0)
