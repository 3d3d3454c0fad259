"""What every backend provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.program import Program
from riskmlmc.numerics.random import Draws

T = TypeVar("T")


class Device(ABC):
    """Runs a program over many paths, in the calling thread."""

    @abstractmethod
    def run(
        self, program: Program, draws: Draws, supplied: Floats | None = None, repeats: int = 1
    ) -> Floats:
        """Simulate `repeats` paths for each sample of `draws`.

        Parameters
        ----------
        supplied
            The normals that the program leaves to its caller, one row for each sample. The
            repeats of a sample share them, and differ in all the others.

        Returns
        -------
        The program's outputs, with shape ``(outputs, draws.count * repeats)``.
        """


class Backend(ABC):
    """Decides where tasks run, and on which device."""

    @abstractmethod
    def map(self, tasks: Iterable[Callable[[Device], T]]) -> Generator[T, None, None]:
        """Yield the tasks' results in the tasks' order, holding only a few at a time.

        The fixed order is what makes a run's bits independent of the number of workers. Closing
        the generator abandons the tasks that have not started.
        """
