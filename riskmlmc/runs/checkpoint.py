"""Keep a run's sums in a file, so that it can be resumed.

A run is a function of its seed and of its batches' sums. So a resumed run starts from the top,
takes from the file each sum that is there, and reaches the same bits as an unbroken one. Before it
trusts a stream's sums, it runs that stream's first task again and compares it with a *witness*.
A run on few paths also keeps its rounds' scenarios, so that its paths count under any new budget.
"""

import itertools
import os
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from riskmlmc import checks
from riskmlmc.atomic import require_writable, write_whole
from riskmlmc.documents import Document, Unreadable
from riskmlmc.numerics.plain import from_plain, magnitudes, to_plain
from riskmlmc.runs.tasks import Batch, Stream, Subtotal, Task

CHECKPOINT_FILE = Document("riskmlmc checkpoint", 1)
# Saves are at least this far apart, and take at most this share of the time.
SAVE_SECONDS, SAVING_SHARE = 0.5, 0.02
# A witness may differ by this share, as it does between processors in single precision.
WITNESS_TOLERANCE = 1e-6

Key = tuple[Stream, int, int, int]
Witness = tuple[int, int, tuple[float, ...]]


def _key(batch: Batch) -> Key:
    return batch.stream, batch.samples.start, batch.samples.stop, batch.size


class Checkpoint:
    """The file of one run. It is written only once the run has got further than it has.

    Parameters
    ----------
    problem
        The digest of what is asked.
    revision
        That of the method's sums. A file with older ones gives its seed and is kept as a copy.
    seed, seed_is_free
        The run's seed, and whether it may give way to the file's.
    """

    def __init__(
        self, path: Any, problem: str, revision: int, seed: int, seed_is_free: bool, max_cost: float
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise checks.refuse("checkpoint", path, "the path of a file")
        require_writable(path)
        self.seed, self._path, self._problem = seed, Path(path).absolute(), problem
        self._revision = revision
        self.warnings: list[str] = []
        # Another budget or release may plan other batches for the same problem.
        self._plan, self._replanned = (version("riskmlmc"), max_cost), False
        self._release, self._original = self._plan[0], b""
        self._witnesses: dict[Stream, Witness] = {}
        self._subtotals: dict[Key, Subtotal] = {}
        self._trusted: set[Stream] = set()
        self.kept: dict[str, Any] = {}
        self._ahead, self._due = False, 0.0
        if self._path.exists():
            self._load(seed_is_free)

    def spans(self, stream: Stream, samples: range) -> Iterator[range]:
        """Batches that cover the samples. An older release's are kept whole, for their sums."""
        older = self._release != self._plan[0]
        stops = {key[1]: key[2] for key in self._subtotals if older and key[0] == stream}
        start = samples.start
        while start < samples.stop:
            span = range(start, stops.get(start, samples.stop))
            start = span.stop
            yield span

    def recall(self, batch: Batch, run_again: Callable[[Task], Any]) -> Subtotal:
        """How far the batch had got."""
        stream = batch.stream
        if stream in self._witnesses and stream not in self._trusted:
            self._verify(next(iter(batch)), run_again)
        return self._subtotals.get(_key(batch), Subtotal())

    def note(self, batch: Batch, task: Task, result: Any, subtotal: Subtotal) -> None:
        """Record a batch's subtotal after this task, and save if that is due."""
        if batch.stream not in self._trusted:
            self._witnesses[batch.stream] = (
                task.draws.first,
                task.draws.count,
                (*magnitudes(result),),
            )
            self._trusted.add(batch.stream)
        self._subtotals[_key(batch)], self._ahead = subtotal, True
        if time.monotonic() >= self._due:
            self.save()

    def keep(self, key: str, value: Any) -> None:
        """Record a choice that a resumed run must not make afresh."""
        self.kept[key], self._ahead = to_plain(value), True

    def save(self) -> None:
        """Write the file, if there is anything new."""
        if not self._ahead:
            return
        started = time.monotonic()
        content = {
            "problem": self._problem,
            "revision": self._revision,
            "seed": self.seed,
            "plan": [self._release, to_plain(self._plan[1])],
            "witnesses": to_plain(tuple(self._witnesses.items())),
            "batches": [
                to_plain((k, s.tasks, s.cost, s.value)) for k, s in self._subtotals.items()
            ],
        }
        CHECKPOINT_FILE.write(self._path, content | ({"kept": self.kept} if self.kept else {}))
        taken = time.monotonic() - started
        self._ahead, self._due = False, started + max(SAVE_SECONDS, taken / SAVING_SHARE)

    def _verify(self, task: Task, run_again: Callable[[Task], Any]) -> None:
        stream = task.draws.stream
        first, count, sizes = self._witnesses[stream]
        if (first, count) == (task.draws.first, task.draws.count):
            now = list(magnitudes(run_again(task)))
            if len(now) == len(sizes) and np.allclose(now, sizes, WITNESS_TOLERANCE, 0, True):
                self._trusted.add(stream)
                return
            if self._release != self._plan[0]:  # An older method may have drawn other samples.
                self._keep_a_copy()
                self._witnesses, self._subtotals, self._trusted = {}, {}, set()
                return
            if not (self._replanned and self._trusted):
                raise self._refusal("belongs to another problem: the same draws give other samples")
        del self._witnesses[stream]
        self._subtotals = {key: own for key, own in self._subtotals.items() if key[0] != stream}

    def _load(self, seed_is_free: bool) -> None:
        content = self._content()
        try:
            problem, seed = content["problem"], checks.whole(0)("seed", content["seed"])
            self._release = content["plan"][0]
            self._replanned = (self._release, from_plain(content["plan"][1])) != self._plan
            revision = checks.whole(1)("revision", content.get("revision", 1))
            if revision == self._revision:
                self.kept = dict(content.get("kept", {}))
                self._witnesses = dict(from_plain(content["witnesses"]))
                self._subtotals = {
                    key: Subtotal(*rest) for key, *rest in from_plain(content["batches"])
                }
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise self._refusal(f"is damaged: {error}") from None
        if problem != self._problem:
            raise self._refusal("belongs to another problem, method or error")
        if seed != self.seed and not seed_is_free:
            raise self._refusal(f"belongs to a run with the seed {seed}, not {self.seed}")
        if revision > self._revision:
            raise self._refusal("needs a newer riskmlmc")
        self.seed = seed
        if revision < self._revision:
            self._keep_a_copy()

    def _keep_a_copy(self) -> None:
        old, release, self._release = self._original, self._release, self._plan[0]
        copies = (beside(self._path, f"old{number or ''}") for number in itertools.count())
        copy = next(path for path in copies if not path.exists() or path.read_bytes() == old)
        write_whole(copy, old)
        self.warnings.append(
            f"The checkpoint is from riskmlmc {release}, whose sums this method cannot use. The "
            f"run takes its seed and starts afresh. The old file is kept as {copy.name}."
        )

    def _content(self) -> Any:
        try:
            self._original = self._path.read_bytes()
            return CHECKPOINT_FILE.content(self._original)
        except OSError as error:
            raise self._refusal(f"cannot be read: {error.strerror}") from None
        except Unreadable as fault:
            raise self._refusal(str(fault)) from None

    def _refusal(self, fault: str) -> checks.InputError:
        advice = "It was left as it is. Give checkpoint= another path, or remove the file"
        return checks.InputError(f"{self._path} {fault}. {advice}", "checkpoint")


def beside(path: Any, label: object) -> Any:
    """The checkpoint of one of several runs: ``scr.json`` gives ``scr.1.json``."""
    if not isinstance(path, str | os.PathLike):
        return path
    return Path(path).with_name(f"{Path(path).stem}.{label}{Path(path).suffix}")
