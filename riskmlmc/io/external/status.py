"""Where an external run stands."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import final

from riskmlmc.io.external.acceptance import named


@final
@dataclass(frozen=True, kw_only=True)
class ExternalStatus:
    """Where an `ExternalRun` stands. ``str`` gives it as text.

    Attributes
    ----------
    measure
        What is estimated, such as "SCR" or "ES at 99%".
    round, rounds, done
        The round that is open, or the last, from 1; how many there are; and whether all are in.
    request_file
        The CSV file of the runs that are waited for, or None when it is done.
    accepted
        How many runs have an answer, in all the rounds.
    missing, given_up
        The numbers of the runs that are waited for, and of those that are not.
    cost, max_cost
        The inner paths behind the answers so far, and the budget.

    Examples
    --------
    >>> import pandas as pd, tempfile
    >>> import riskmlmc as rm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scenarios = pd.DataFrame({"equity": range(10_000)})
    ...     status = rm.ExternalRun.start(folder, scenarios, max_cost=8000, rng=1).status
    >>> status.round, status.request_file.name, len(status.missing)
    (1, 'request-1.csv', 1000)
    """

    measure: str
    round: int
    rounds: int
    done: bool
    request_file: Path | None
    accepted: int
    missing: tuple[int, ...] = field(repr=False)
    given_up: tuple[int, ...] = field(repr=False)
    cost: float
    max_cost: float

    def __str__(self) -> str:
        lines = [
            f"All {self.rounds} rounds are in."
            if self.done
            else f"Round {self.round} of {self.rounds}.",
            f"Accepted {self.accepted:,} runs: {self.cost:,.0f} of {self.max_cost:,.0f} paths.",
        ]
        if self.given_up:
            lines.append(f"Gave up {len(self.given_up):,}: {named(self.given_up)}.")
        if self.missing:
            lines.append(f"Missing {len(self.missing):,}: {named(self.missing)}.")
            lines.append(f"They are in {self.request_file}")
        return "\n".join(lines)
