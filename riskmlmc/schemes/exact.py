"""Steps drawn from a model's exact law."""

import math
from dataclasses import dataclass
from typing import final

from riskmlmc.checks import InputError
from riskmlmc.models.base import Model
from riskmlmc.models.dynamics import Dynamics
from riskmlmc.numerics.arrays import Floats
from riskmlmc.schemes.base import Scheme


@final
@dataclass(frozen=True)
class Exact(Scheme):
    """The model's own transition law. A step of any length has no error."""

    weak_order = strong_order = math.inf

    def steps(self, model: Model, times: Floats) -> Dynamics:
        dynamics = model.exact(times)
        if dynamics is None:
            raise InputError(f"{type(model).__name__} has no exact step", "scheme")
        return dynamics
