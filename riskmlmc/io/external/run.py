"""The SCR of a model that runs elsewhere."""

import dataclasses
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.atomic import PathLike, make_folder
from riskmlmc.checks import InputError
from riskmlmc.io.external import rounds as rounds_of
from riskmlmc.io.external.acceptance import Acceptance, named
from riskmlmc.io.external.answers import read_answers
from riskmlmc.io.external.requests import request_of, request_path, write_request
from riskmlmc.io.external.scenario_file import read_scenarios
from riskmlmc.io.external.scenario_table import ScenarioTable
from riskmlmc.io.external.settings import Settings
from riskmlmc.io.external.state import Folder, State
from riskmlmc.io.external.status import ExternalStatus
from riskmlmc.io.output import save_result
from riskmlmc.io.tables.workbook import Source
from riskmlmc.numerics.random import Seed, resolve_seed
from riskmlmc.risk.few_paths.answer import Answer
from riskmlmc.risk.few_paths.pool import Pool
from riskmlmc.risk.few_paths.schedule import ROUNDS
from riskmlmc.risk.nested_risk import SCR_CONFIDENCE
from riskmlmc.risk.result import RiskResult

if TYPE_CHECKING:
    import pandas as pd


@final
class ExternalRun:
    """The SCR of a model that runs in another system, from a few rounds of files.

    Each round's `request` lists runs: a scenario, a number of inner paths and a seed. The user's
    system gives each run's mean loss, `submit` takes these, and the next round is aimed by them.
    All of the state is in one folder, which may be closed, copied and opened again at any time.
    :doc:`/external` has the files' rules, and :doc:`/few_paths` the method.

    Parameters
    ----------
    folder
        Where `start` began the run.

    Raises
    ------
    InputError
        If the folder holds no run, or one that is damaged or in a newer format.

    Examples
    --------
    A standard normal loss, whose 99.5% quantile is 2.5758:

    >>> import numpy as np, pandas as pd, tempfile
    >>> import riskmlmc as rm
    >>> rng = np.random.default_rng(1)
    >>> scenarios = pd.DataFrame({"equity": rng.standard_normal(50_000)})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = rm.ExternalRun.start(folder, scenarios, max_cost=10_000, rng=1)
    ...     while (request := run.request) is not None:
    ...         noise = rng.standard_normal(len(request)) / request["inner_paths"] ** 0.5
    ...         status = run.submit(request.assign(loss=noise - request["equity"]))
    ...     low, high = run.result.interval()
    >>> low < 2.5758 < high
    True
    """

    def __init__(self, folder: PathLike) -> None:
        self._folder = Folder(_path(folder))
        self._digest = self._folder.state().digest
        self._table = self._folder.table(self._digest)
        self._latest: tuple[bytes, Answer | None] | None = None

    def __repr__(self) -> str:
        return f"ExternalRun({str(self._folder.path)!r})"

    @classmethod
    def start(
        cls,
        folder: PathLike,
        scenarios: Source,
        max_cost: float = 20_000,
        rounds: int = ROUNDS,
        rng: Seed = None,
        *,
        measure: str = "value_at_risk",
        confidence: float = SCR_CONFIDENCE,
        inner_paths: int = 1,
        available_capital: float | None = None,
        available_capital_error: float = 0.0,
        discount: float = 1.0,
        weights: Any = None,
        ignore: Collection[str] = (),
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> "ExternalRun":
        """Begin a run in a folder, and write its first request there.

        Parameters
        ----------
        folder
            It is made if need be, and must not hold a run already.
        scenarios
            Real-world scenarios at the horizon, one a row, as a DataFrame or a CSV, Excel or
            Parquet file. Few get inner paths, so give many: 100,000 or more. A column ``scenario``
            or ``id`` labels them. Otherwise a DataFrame's index does, or a file's rows from 0.
        max_cost
            The inner paths of all the rounds together, from 1,000.
        rounds
            From 2 to 10.
        rng
            None, a whole number, a NumPy SeedSequence or a Generator.
        measure, confidence
            ``"value_at_risk"`` or ``"expected_shortfall"``, and its level.
        inner_paths
            Every run's are a multiple of this. Give 2 for antithetic paths, or a few dozen for a
            system that corrects its paths' moments or has a high cost for each run.
        available_capital, available_capital_error, discount
            Today's net asset value, its standard error, and today's discount factor to the
            horizon. An answer ``nav`` is then the loss ``available_capital - discount * nav``.
        weights
            The name of a column of the scenarios' weights, or a number for each row.
        ignore
            Columns that go into the requests, but on which the loss does not depend.
        sheet, encoding, decimal
            As for `read_policies`.

        Returns
        -------
        ExternalRun
            Its first `request` is ready.

        Raises
        ------
        InputError
            If an argument or the table is wrong, or the folder cannot be used.
        """
        settings = Settings(
            max_cost=max_cost,
            rounds=rounds,
            seed=resolve_seed(rng),
            measure=measure,
            confidence=confidence,
            inner_paths=inner_paths,
            available_capital=available_capital,
            available_capital_error=available_capital_error,
            discount=discount,
        )
        own, ignore = Folder(_path(folder)), [ignore] if isinstance(ignore, str) else ignore
        frame = read_scenarios(scenarios, ignore, sheet, encoding, decimal)
        table = ScenarioTable.of(frame, weights, ignore)
        make_folder(own.path)
        with own.locked():
            if own.has_run:
                advice = "It was left as it is. Open it, or start in another folder"
                raise InputError(f"{own.path} holds a run already. {advice}", "folder")
            own.save(State(settings, own.save_table(table)))
        run = cls(folder)
        run._current()
        return run

    @property
    def request(self) -> "pd.DataFrame | None":
        """The runs that are waited for, or None when all the rounds are in.

        Its columns are ``run``, ``scenario``, ``inner_paths``, ``seed``, and the scenario's own.
        """
        state = self._current()
        return None if state.is_done else request_of(state, self._table)

    @property
    def result(self) -> RiskResult | None:
        """The result of the rounds that are in, or None before the first is."""
        state = self._current()
        return self._result(state) if state.closed.strata else None

    @property
    def status(self) -> ExternalStatus:
        """Where it stands."""
        state = self._current()
        return ExternalStatus(
            measure=state.settings.title,
            round=len(state.ends),
            rounds=state.settings.rounds,
            done=state.is_done,
            request_file=None if state.is_done else request_path(state, self._folder.path),
            accepted=int((~np.isnan(state.losses)).sum()),
            missing=tuple(state.runs[state.is_missing].tolist()),
            given_up=tuple(state.runs[state.is_given_up].tolist()),
            cost=float(state.sample.counts.sum()),
            max_cost=state.settings.max_cost,
        )

    def submit(
        self,
        *answers: "Source | list[Source]",
        replace: bool = False,
        columns: Mapping[str, Any] | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> ExternalStatus:
        """Take answers, in any order and in any number of parts. A round's last opens the next.

        Parameters
        ----------
        *answers
            DataFrames or CSV, Excel or Parquet files, with the columns ``run`` and ``loss``: the
            mean over that run's inner paths, in today's money, with a loss positive. A column
            ``nav``, the mean net asset value at the horizon, may stand in place of ``loss``.
        replace
            Whether an answer may take the place of one that was accepted before.
        columns
            Other names for those columns, such as ``{"nav": "PVFP"}``.
        sheet, encoding, decimal
            As for `read_policies`.

        Returns
        -------
        ExternalStatus
            It names the runs that are still missing. A warning names any that came again.

        Raises
        ------
        InputError
            If a file cannot be read, has nothing new, or has answers that are stale, not finite, or
            at odds with others. It names them. All the good answers have been accepted by then.
        """
        sources = [
            part for own in answers for part in (own if isinstance(own, list | tuple) else [own])
        ]
        chosen = checks.instance_of(Mapping)("columns", {} if columns is None else columns)
        settings, files, unread = self._current().settings, [], []
        for source in sources:
            try:
                files.append(
                    read_answers(
                        source, settings, self._table.columns, chosen, sheet, encoding, decimal
                    )
                )
            except InputError as error:
                unread.append(str(error))
        if not files:
            raise InputError(
                "\n".join(unread) or "give a DataFrame or a file of answers", "answers"
            )
        with self._folder.locked():
            state = self._state()
            found = Acceptance.of(state, self._table, files, checks.flag("replace", replace))
            if found.new:
                self._settle(state.with_losses(found.losses))
        status, faults = self.status, [*unread, *found.refusals]
        if faults or not found.new:
            taken = f"The other {found.new:,} were accepted." if found.new else "Nothing was new."
            raise InputError("\n".join([*faults, *found.repeats, f"{taken} {status}"]), "answers")
        for text in found.repeats:
            warnings.warn(text, stacklevel=2)
        return status

    def give_up(self, runs: Iterable[int] | int | None = None) -> ExternalStatus:
        """Go on without some runs. The result then says what that may do to it.

        Their inner paths count as spent. An answer that comes later is still accepted.

        Parameters
        ----------
        runs
            Their numbers; by default all that are missing.

        Returns
        -------
        ExternalStatus
            Where the run then stands.

        Raises
        ------
        InputError
            If one of them is not missing, or if that would give up a whole round unasked.
        """
        self._current()
        with self._folder.locked():
            state = self._state()
            chosen = state.is_missing
            if runs is not None:
                listed = list(runs) if isinstance(runs, Iterable) else [runs]
                given = checks.each(checks.whole(0), empty=True)("runs", listed)
                if len(others := np.setdiff1d(given, state.runs[np.isnan(state.losses)])):
                    raise InputError(
                        f"{named(others)}: not missing, so nothing was given up", "runs"
                    )
                chosen = np.isin(state.runs, given)
            elif not state.is_done and state.is_untouched:
                message = (
                    f"round {len(state.ends)} has no answers yet. To give it all up, list its runs"
                )
                raise InputError(message, "runs")
            self._settle(dataclasses.replace(state, is_given_up=state.is_given_up | chosen))
        return self.status

    @cached_property
    def _pool(self) -> Pool:
        return Pool.of_table(self._table.scenarios(), self._table.shares)

    def _state(self) -> State:
        state = self._folder.state()
        if state.digest != self._digest:
            raise InputError(f"{self._folder.path} holds another run now. Open it again", "folder")
        return state

    def _current(self) -> State:
        """The folder's state, once any step that a crash cut short has been made good."""
        state = self._state()
        is_open = state.is_missing.any() and request_path(state, self._folder.path).exists()
        if is_open or state.is_done:
            return state
        with self._folder.locked():
            return self._settle(self._state())

    def _settle(self, state: State) -> State:
        """Keep the answers first. Then open the next round if it is due, and write the files."""
        self._folder.save(state)
        while not (state.is_done or state.is_missing.any()):
            answer = self._answer(dataclasses.replace(state, is_done=True))
            state = rounds_of.with_next_round(state, self._pool, answer)
            self._folder.save(state)
        write_request(state, self._table, self._folder.path)
        if state.closed.strata:
            save_result(self._result(state), self._folder.path / "result.json")
        return state

    def _answer(self, state: State) -> Answer | None:
        key = state.closed.answers.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, rounds_of.answer_of(state, self._pool)
        return self._latest[1]

    def _result(self, state: State) -> RiskResult:
        return rounds_of.result_of(state, self._table, self._answer(state))


def _path(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise checks.refuse("folder", folder, "the path of a folder")
    return Path(folder).absolute()
