"""The keyword arguments that every run takes."""

from typing import Literal, TypedDict

from riskmlmc import checks
from riskmlmc.atomic import PathLike
from riskmlmc.backends.base import Backend
from riskmlmc.numerics.random import Seed, resolve_seed
from riskmlmc.runs.progress import Listener


class RunOptions(TypedDict, total=False):
    """The keyword arguments that every run takes.

    Attributes
    ----------
    rmse, rel_rmse
        The root-mean-square error to reach: absolute, or as a share of the value. Give one. A
        `NestedRisk` may be given a budget in their place, and then spends it.
    rng
        None, a whole number, a NumPy SeedSequence or a Generator.
    backend
        Where to run; by default on all the processor's cores.
    max_cost, max_seconds
        Budgets. A run that uses one up returns its estimate so far, with ``converged=False``.
    progress
        True for a bar on the terminal, or a function that takes a `Progress`.
    checkpoint
        A file in which to keep the run's sums. If it exists, the run resumes from it.
    precision
        ``"mixed"``, the default, lets a long run draw most paths by a cheaper approximation and
        remove its error with a few exact ones. ``"double"`` draws only exact ones.
    """

    rmse: float | None
    rel_rmse: float | None
    rng: Seed
    backend: Backend | None
    max_cost: float | None
    max_seconds: float | None
    progress: bool | Listener | None
    checkpoint: PathLike | None
    precision: Literal["mixed", "double"]


def seed_of_several(options: RunOptions) -> int:
    """The seed from which those of several runs follow."""
    if options.get("checkpoint") is not None and options.get("rng") is None:
        raise checks.InputError("this call makes several runs, so a checkpoint needs rng=", "rng")
    return resolve_seed(options.get("rng"))
