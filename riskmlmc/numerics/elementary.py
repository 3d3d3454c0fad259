"""Elementary functions that a compiler can vectorise.

One call to the C library's ``exp`` or ``log`` keeps a loop scalar. These versions use only
arithmetic, bit operations and selects. Each is within four units in the last place.
"""

import math

import numpy as np

from riskmlmc.numerics.arrays import Values

# log 2 in two parts. The first has 32 significant bits, so a whole multiple of it is exact.
LOG2_HIGH = 6.93147180369123816490e-01
LOG2_LOW = 1.90821492927058770002e-10
LOG2_E = 1 / math.log(2)

# Adding this rounds a double to a whole number and leaves that number in its lowest bits.
ROUNDER = 1.5 * 2.0**52
MANTISSA_BITS = np.uint64(52)
MANTISSA_MASK = np.uint64(2**52 - 1)
BITS_OF_ONE = np.float64(1.0).view(np.uint64)
BITS_OF_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)
BITS_OF_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)

EXP_OVERFLOW = 709.782712893384
EXP_UNDERFLOW = -707.0
SMALLEST_NORMAL = 2.0**-1022

# Taylor coefficients, highest power first, cut where the next term is below rounding.
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
ATANH_SERIES = tuple(1 / k for k in range(19, 0, -2))
SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
COS_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


def polynomial(x: float, coefficients: Values) -> float:
    """Horner's rule in ``x**2``, on the odd and even terms apart so that the two overlap."""
    square = x * x
    behind, ahead = coefficients[0], coefficients[1]
    for index in range(2, len(coefficients)):
        behind, ahead = ahead, behind * square + coefficients[index]
    return behind * x + ahead


def to_bits(x: float) -> np.uint64:
    """The 64 bits of a double."""
    return np.float64(x).view(np.uint64)


def from_bits(bits: np.uint64) -> float:
    """The double with these 64 bits."""
    return np.uint64(bits).view(np.float64)


def exp(x: float) -> float:
    """``e**x``, as ``2**n e**r`` with ``|r| <= log(2) / 2``. Below -707 it is zero."""
    shifted = x * LOG2_E + ROUNDER
    n = shifted - ROUNDER
    remainder = x - n * LOG2_HIGH - n * LOG2_LOW
    # Half the power of two, as the whole of it overflows just before the result does.
    half_power = from_bits((to_bits(shifted) + np.uint64(1022)) << MANTISSA_BITS)
    value = 2.0 * polynomial(remainder, EXP_SERIES) * half_power
    value = 0.0 if x < EXP_UNDERFLOW else value
    return math.inf if x > EXP_OVERFLOW else value


def log_of_normal(x: float) -> float:
    """``log x`` for a positive, finite, normal double: ``n log 2 + 2 atanh((m-1) / (m+1))``."""
    bits = to_bits(x) + (BITS_OF_ONE - BITS_OF_ROOT_HALF)
    n = from_bits((bits >> MANTISSA_BITS) | BITS_OF_TWO_TO_52) - (2.0**52 + 1023)
    mantissa = from_bits((bits & MANTISSA_MASK) + BITS_OF_ROOT_HALF)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return n * (LOG2_HIGH + LOG2_LOW) + 2.0 * ratio * polynomial(ratio * ratio, ATANH_SERIES)


def log(x: float) -> float:
    """The natural logarithm, with NumPy's results at zero, infinity, NaN and below zero."""
    tiny = x < SMALLEST_NORMAL
    value = log_of_normal(x * 2.0**54 if tiny else x) - (54 / LOG2_E if tiny else 0.0)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


def sin_cos(angle: float) -> tuple[float, float]:
    """Sine and cosine for ``|angle| <= pi / 4``."""
    square = angle * angle
    return angle * polynomial(square, SIN_SERIES), polynomial(square, COS_SERIES)


def positive_part(x: float) -> float:
    """``max(x, 0)``. A NaN stays a NaN, so that a broken path cannot pass for a worthless one."""
    return 0.0 if x < 0.0 else x
