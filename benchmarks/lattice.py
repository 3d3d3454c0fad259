"""Build the generating vector of the rank-1 lattice, component by component.

Each component is the odd number that keeps the worst-case error closest to the best possible for
every size from ``2**SMALLEST`` to ``2**LARGEST`` points, with weights ``1 / j**2``. The odd numbers
modulo ``2**m`` are plus or minus the powers of 5, which makes the search a convolution.
"""

import numpy as np
from numpy.typing import NDArray

SMALLEST, LARGEST, COMPONENTS = 4, 20, 32


def kernel(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The second Bernoulli polynomial, which gives a shifted lattice's mean squared error."""
    return x * x - x + 1 / 6


def generating_vector() -> list[int]:
    """The components, for which see the module's description."""
    size = 2**LARGEST
    powers = np.array([pow(5, i, size) for i in range(size // 4)])
    products, vector = np.ones(size), [1]
    for component in range(2, COMPONENTS + 1):
        products *= 1 + kernel(np.arange(size) * vector[-1] % size / size) / (component - 1) ** 2
        weight = 1 / component**2
        total = np.full(len(powers), weight * products[:: size // 2] @ kernel(np.array([0, 0.5])))
        worst = np.zeros(len(powers))
        for m in range(2, LARGEST + 1):
            odd, stride = powers[: 2 ** (m - 2)] % 2**m, size >> m
            spectra = np.fft.fft(kernel(odd / 2**m)) * np.fft.fft(products[odd * stride]).conj()
            total += 2 * weight * np.resize(np.fft.ifft(spectra).real, len(powers))
            if m >= SMALLEST:
                errors = (total + products[::stride].sum()) / 2**m - 1
                worst = np.maximum(worst, errors / errors.min())
        vector.append(int(powers[np.argmin(worst)]))
    return vector


if __name__ == "__main__":
    print(*generating_vector(), sep=", ")
