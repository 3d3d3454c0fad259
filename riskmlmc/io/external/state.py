"""All that an external run has asked for and been told, and its folder.

Runs are numbered through the rounds, two for each scenario of the `Sample`. A request adds a prefix
that is its own, so that answers to another external run are not taken for these.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from riskmlmc.atomic import write_whole
from riskmlmc.checks import InputError
from riskmlmc.documents import Document, checksum
from riskmlmc.io.external.scenario_table import ScenarioTable
from riskmlmc.io.external.settings import Settings
from riskmlmc.numerics.arrays import Flags, Floats, Integers
from riskmlmc.numerics.plain import from_plain, to_plain
from riskmlmc.risk.few_paths.sample import Sample

STATE_FILE = Document("riskmlmc state of an external run", 1)
STATE, TABLE, LOCK = "state.json", "scenarios.npz", ".lock"
# A run's number is a prefix in this range and six more digits. So it fits 32 bits.
PREFIXES, PREFIX_UNIT = range(100, 2147), 10**6
# A command waits this long for another that is at work on the folder.
LOCK_SECONDS = 600


@dataclass(frozen=True, eq=False)
class State:
    """The arrays have an entry for each run.

    Attributes
    ----------
    digest
        That of the table's file.
    ends
        The number of runs up to the end of each round that has been asked for.
    is_done
        Whether the last round is in.
    """

    settings: Settings
    digest: str
    sample: Sample = field(default_factory=Sample)
    ends: tuple[int, ...] = ()
    seeds: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    is_given_up: Flags = field(default_factory=lambda: np.empty(0, bool))
    is_done: bool = False

    @property
    def losses(self) -> Floats:
        """The answers, with NaN where there is none."""
        return self.sample.answers.ravel()

    def with_losses(self, losses: Floats) -> "State":
        """With other answers. A run that has one is given up no more."""
        sample = self.sample.answered(0, losses.reshape(-1, 2))
        return replace(self, sample=sample, is_given_up=self.is_given_up & np.isnan(losses))

    @property
    def is_missing(self) -> Flags:
        """The runs that are waited for."""
        return np.asarray(np.isnan(self.losses) & ~self.is_given_up)

    @cached_property
    def runs(self) -> Integers:
        """Their numbers in a request."""
        own = int(checksum([asdict(self.settings), self.digest]), 16)
        return PREFIXES[own % len(PREFIXES)] * PREFIX_UNIT + 1 + np.arange(len(self.losses))

    @property
    def inner_paths(self) -> Integers:
        """Those of each run."""
        strata = self.sample.strata
        return np.repeat([own.half for own in strata], [2 * len(own) for own in strata]).astype(
            np.int64
        )

    @property
    def places(self) -> Integers:
        """Each run's row of the table."""
        return np.repeat(self.sample.planned.rows, 2).astype(np.int64)

    @property
    def round_start(self) -> int:
        """The number of runs before the last round that has been asked for."""
        return (0, 0, *self.ends)[-2]

    @property
    def is_untouched(self) -> bool:
        """Whether all of that round is still waited for."""
        return bool(self.is_missing[self.round_start :].all())

    @property
    def closed(self) -> Sample:
        """The sample of the rounds that are in."""
        stop = (len(self.losses) if self.is_done else self.round_start) // 2
        strata = self.sample.strata[: np.searchsorted(self.sample.firsts, stop)]
        return Sample(strata, self.sample.answers[:stop])


class Folder:
    """Each file is replaced whole or not at all, and none holds a path or a pickle."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def has_run(self) -> bool:
        """Whether a run was started here."""
        return (self.path / STATE).exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes from changing it meanwhile."""
        from filelock import FileLock

        lock = FileLock(self.path / LOCK, LOCK_SECONDS)
        try:
            lock.acquire()
        except TimeoutError:
            raise InputError(f"{self.path}: another process has long been at work on it") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def save_table(self, table: ScenarioTable) -> str:
        """Returns the file's digest."""
        content = table.packed()
        write_whole(self.path / TABLE, content)
        return hashlib.sha256(content).hexdigest()

    def table(self, digest: str) -> ScenarioTable:
        """The scenarios, which must be those that the run started with."""
        path = self.path / TABLE
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Copy the whole folder"
            ) from None
        if hashlib.sha256(content).hexdigest() != digest:
            raise InputError(f"{path} is damaged, or belongs to another run")
        return ScenarioTable.unpacked(content)

    def save(self, state: State) -> None:
        """Replace the state."""
        sample = state.sample
        numbers = sample.strata, sample.answers, state.ends, state.seeds, state.is_given_up
        content = {"settings": asdict(state.settings), "table": state.digest, "done": state.is_done}
        STATE_FILE.write(self.path / STATE, content | {"numbers": to_plain(numbers)})

    def state(self) -> State:
        """As it stands now."""
        if not self.has_run:
            raise InputError(
                f"{self.path}: no external run was started here. There is no {STATE}", "folder"
            )
        return STATE_FILE.read(self.path / STATE, _restored)


def _restored(content: Any) -> State:
    strata, answers, ends, seeds, is_given_up = from_plain(content["numbers"])
    return State(
        settings=Settings(**content["settings"]),
        digest=content["table"],
        sample=Sample(strata, answers),
        ends=ends,
        seeds=seeds.astype(np.int64),
        is_given_up=is_given_up.astype(bool),
        is_done=content["done"],
    )
