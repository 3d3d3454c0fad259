"""How fast a hierarchy's levels converge."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Orders:
    """The powers of the step at which the bias and the corrections' variance fall.

    These are the alpha and beta of the multilevel literature. Larger is better, and infinity
    means that there is no error at all.
    """

    weak: float
    variance: float

    def __and__(self, other: "Orders") -> "Orders":
        """The orders of a sum of two errors: the slower of each."""
        return Orders(min(self.weak, other.weak), min(self.variance, other.variance))
