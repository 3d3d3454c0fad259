"""What a backend needs to know of anything that a run estimates."""

import copy

from riskmlmc.backends.base import Resident
from riskmlmc.backends.frozen import fingerprints_in


class Problem(Resident):
    """A hierarchy or a nested loss."""

    sums_revision = 1
    """Rises when the method changes so that an older checkpoint's sums are of no use to it."""
    spends_a_budget = False
    """Whether a run of it may have a budget and no error to reach."""

    def refresh(self, *holders: "Problem") -> None:
        """Work out afresh what came from a user's functions, if their globals have changed.

        :meta private:
        """
        own = vars(self)
        for part in [part for part in own.values() if isinstance(part, Problem)]:
            if not any(part is holder for holder in holders):  # Two may hold each other.
                part.refresh(*holders, self)
        if "_fingerprints" in own and own["_fingerprints"] != fingerprints_in(self):
            rebuilt = vars(copy.copy(self))
            own.update(rebuilt)
            for name in own.keys() - rebuilt.keys():
                del own[name]

    def _note_functions(self) -> None:
        """For a problem whose copy is built anew, once it has read from a user's functions."""
        vars(self)["_fingerprints"] = fingerprints_in(self)

    @property
    def problem_name(self) -> str:
        """What a message calls it."""
        return type(self).__name__

    @property
    def runs_on_device(self) -> bool:
        """Whether its paths are simulated by a `Device`, and not by Python code of its own."""
        return False
