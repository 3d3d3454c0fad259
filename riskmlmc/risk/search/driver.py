"""Drive a nested run: rounds of batches, each a step of the search, until the error is reached.

If an epoch's batches show that its sampler is badly aimed or too biased, a new epoch starts from
what they have shown. The iterate carries over. If a budget ends before the new epoch has caught up
with a sound earlier one, the result is that earlier one's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskmlmc.estimators.adaptive.stopping import LARGEST_GROWTH
from riskmlmc.risk.errors import inner_noise
from riskmlmc.risk.errors.assessment import PROVEN, SUSPECT, Assessment
from riskmlmc.risk.errors.budget import ErrorBudget
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.losses.mixed_precision import fastest_form
from riskmlmc.risk.measures import Estimate, Measure
from riskmlmc.risk.result import Iterate
from riskmlmc.risk.samplers.base import Sampler
from riskmlmc.risk.samplers.focused import TailFocusedSampler
from riskmlmc.risk.samplers.sums import BatchSums
from riskmlmc.risk.search.epoch import Epoch
from riskmlmc.risk.search.pilot_phase import PilotPhase
from riskmlmc.risk.search.recursion import AGREEMENT, CHANCE_GAP, Recursion
from riskmlmc.risk.tail import audit, far_paths
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.risk.tail.training import ProxyModel
from riskmlmc.risk.targets import Integrands
from riskmlmc.runs.run import OutOfBudget, Run, Unattainable

Starter = Callable[[int, Measure, Estimate], Recursion]
"""Starts the recursion of the measure with this index, given the pilot's estimate."""

# A sound run has one epoch, or a few if the loss has an atom.
MOST_EPOCHS = 16
# A round adds at least the first share of the scenarios so far. It adds the second while the two
# opinions differ, and each step that is still due adds the third.
LEAST_ROUND, DISAGREEMENT_ROUND, LAST_STEP = 0.05, 0.25, 0.005
# A run may stop on this share of the audit that it planned, which saves a last small round.
ENOUGH_AUDIT = 0.9
# Error times root cost is steady in a sound run. One scenario of huge weight can make it grow this
# much, and a new epoch leaves that behind. A run gives up if it takes more than this many.
STALL_FACTOR, MOST_STALLS = 8.0, 2
# A suspected atom counts as proven once the sampling error is this share of the target.
LASTING_SHARE = 0.4
# Today's capital is found again if it takes the first share of the error planned for, once the
# sampling error is within the second multiple of that, so that a relative target is known.
CAPITAL_LIMIT, CAPITAL_DUE = 0.6, 3.0
# If the pilot has missed much of the noise, it is drawn once more with this many times the samples.
PILOT_GROWTH = 16


@dataclass(frozen=True, eq=False)
class _Standing:
    """What a run would have returned at the end of an epoch."""

    epoch: Epoch
    found: list[Assessment]
    budget: ErrorBudget
    iterates: list[Iterate]
    rough: list[bool]


class Search:
    """One run of some measures on one loss.

    Attributes
    ----------
    estimates
        Each measure, as the pooled batches show it.
    budget
        The measures' values, which are the last iterates, and their errors.
    """

    def __init__(
        self,
        loss: NestedLoss,
        measures: Sequence[Measure],
        start: Starter,
        unfocused: Callable[[NestedLoss, Integrands, float], Sampler],
        run: Run,
    ) -> None:
        self.pilot_phase = PilotPhase(loss, measures, run, self._note_pilot)
        self.estimates: list[Estimate] = []
        self.budget = ErrorBudget.unknown(len(measures))
        self._start, self._unfocused, self._run = start, unfocused, run
        self._recursions: dict[int, Recursion] = {}
        self._found: list[Assessment] = []
        self._latest: Epoch | None = None
        self._earlier: _Standing | None = None
        self._iterates: list[Iterate] = []
        self._focus: TailFocus | None = None
        self._has_relearnt, self._pilot_cost = False, 0.0
        self._rough, self._stalls = np.zeros(len(measures), bool), 0

    def solve(self, focus: TailFocus | None) -> None:
        """Run to the end."""
        pilot_phase, self._focus = self.pilot_phase, focus
        if focus is not None and not focus.audit:
            self._run.warnings.append(audit.NO_AUDIT)
        with self._run.attempt():
            pilot_phase.prepare(focus)
            self._test_tail()
            self._pilot_cost = self._run.cost
            for index, measure in enumerate(pilot_phase.measures):
                if measure.searches:
                    self._recursions[index] = self._start(index, measure, self.estimates[index])
            sampler: Sampler | None = self._sampler(pilot_phase.integrands(), 0.0)
            for _ in range(MOST_EPOCHS):
                assert sampler is not None
                if (sampler := self._run_epoch(sampler)) is None:
                    return self._check_result()
            raise Unattainable(
                "The search does not settle. The loss may have a gap or an atom at the threshold."
            )
        earlier = self._earlier
        if isinstance(self._run.failure, OutOfBudget) and earlier and self._is_better(earlier):
            self._latest, self._found, self.budget = earlier.epoch, earlier.found, earlier.budget
            self.estimates = [own.estimate for own in earlier.found]
            self._iterates = earlier.iterates

    def figures(self) -> dict[str, Any]:
        """The fields of a result, as arrays where they differ by measure."""
        epoch, budget, pilot_phase = self._latest, self.budget, self.pilot_phase
        capital = pilot_phase.capital if pilot_phase.loss.capital_today and self.estimates else None
        pooled = [own.estimate.value for own in self._found] or [math.nan] * len(budget.values)
        return {
            "value": budget.values,
            "std_error": budget.std_error,
            "bias": budget.bias,
            "scenario_error": budget.table,
            "pooled_value": np.array(pooled),
            "level_rows": epoch.sampler.rows(epoch.pooled) if epoch else (),
            "focus": epoch and epoch.sampler.focus(epoch.pooled),
            "available_capital": capital and capital.value,
            "available_capital_error": capital and capital.error,
            "iterates": tuple(self._iterates),
            "assumptions": tuple(pilot_phase.assumptions),
            "unseen_probability": epoch.unseen_probability if epoch else math.nan,
            "proxy_source": pilot_phase.valuations() if epoch else None,
        }

    def _is_better(self, earlier: _Standing) -> bool:
        """Whether an earlier epoch has the smaller errors, and no atom has shown since."""
        smaller = (earlier.budget.rmse < self.budget.rmse).all()
        return bool(smaller) and earlier.rough == self._rough.tolist()

    def _keep(self, epoch: Epoch) -> None:
        """Hold on to an epoch that is given up for a faster one, in case a budget ends that."""
        if epoch.is_well_aimed(self._found) and not (
            self._earlier and self._is_better(self._earlier)
        ):
            rough = self._rough.tolist()
            self._earlier = _Standing(epoch, self._found, self.budget, [*self._iterates], rough)

    def _test_tail(self) -> None:
        self.pilot_phase.test_tail()
        self.pilot_phase.try_blocks()
        self._note_pilot()
        if self._focus is not None:
            self.pilot_phase.assumptions.append(audit.finding(self._focus.audit))

    def _relearnt(self, epoch: Epoch, finished: bool) -> Sampler | None:
        """A sampler from a new pilot, if the batches had noise that the first one missed."""
        squares, sampler = epoch.pooled.inner_squares, epoch.sampler
        too_biased = self.budget.inner_bias > sampler.largest_bias * self.budget.targets(self._run)
        missed = inner_noise.surprising_std(squares, sampler.integrands) and too_biased.any()
        if self._has_relearnt or not (missed or (finished and self._is_heavy(epoch))):
            return None
        if self.pilot_phase.plain is not None:
            return self._without_controls()
        self._has_relearnt = True
        self.pilot_phase.first_count *= PILOT_GROWTH
        return self._learnt_again()

    def _without_controls(self) -> Sampler:
        self.pilot_phase.drop_controls()
        self._stalls = 0
        return self._learnt_again()

    def _learnt_again(self) -> Sampler:
        self._rough, self._earlier = np.zeros_like(self._rough), None
        self.pilot_phase.learn(self._focus)
        self._test_tail()
        return self._sampler(self.pilot_phase.integrands(), 0.0)

    def _is_heavy(self, epoch: Epoch) -> bool:
        error = self.pilot_phase.error_in_loss(self.estimates)
        return inner_noise.is_heavy(epoch.pooled.inner_squares, error)

    def _sampler(self, integrands: Integrands, least_count: float) -> Sampler:
        pilot_phase = self.pilot_phase
        if isinstance(pilot_phase.latest, ProxyModel):
            return TailFocusedSampler(pilot_phase.latest, pilot_phase.edge, integrands, least_count)
        return self._unfocused(pilot_phase.loss, integrands, least_count)

    def _run_epoch(self, sampler: Sampler) -> Sampler | None:
        """Refine the estimate with one sampler. Returns a better one if this will not do."""
        run, stream, steadiest = self._run, self._run.new_stream(), math.inf
        if sampler.loss is self.pilot_phase.loss:
            paths = sampler.planned * sampler.cost
            sampler = sampler.of(fastest_form(sampler.loss, paths, stream, run))
        self.estimates = [target.estimate for target in sampler.integrands.targets]
        for recursion in self._recursions.values():
            recursion.forget()
        epoch = Epoch(sampler, stream, run)
        more, wanted = epoch.first_round, sampler.planned
        while True:
            self._run_round(epoch, more, wanted)
            if (better := self._relearnt(epoch, finished=False)) is not None:
                return better
            if aim := epoch.new_aim(self._found, self.budget, self._rough.tolist()):
                self._keep(epoch)
                return self._re_aimed(*aim)
            if (wanted := self._wanted(epoch)) <= epoch.count:
                return self._relearnt(epoch, finished=True)
            if (better := sampler.improved(epoch.pooled, wanted)) is not None:
                self._keep(epoch)
                return better
            effort = max(own.sampling for own in self._found) * math.sqrt(epoch.count)
            steadiest = min(steadiest, effort)
            if effort > STALL_FACTOR * steadiest > 0:
                self._stalls += 1
                if self._stalls > MOST_STALLS and self.pilot_phase.plain is not None:
                    return self._without_controls()
                if self._stalls > MOST_STALLS:
                    raise Unattainable(
                        "The error does not fall as samples are added. The loss may have a gap or "
                        "an atom at the threshold, or inner noise with very long tails."
                    )
                return sampler
            further = (wanted - epoch.count) * max(epoch.cost, 0.01) * sampler.loss.paths_per_sample
            if self._controls_cost_more(further):
                return self._without_controls()
            run.forecast(float(self.budget.values[0]), float(self.budget.rmse[0]), further)
            run.require_affordable(further)
            more = np.clip(wanted / epoch.count, 1 + LEAST_ROUND, LARGEST_GROWTH) * epoch.count
            more -= epoch.count

    def _controls_cost_more(self, further: float) -> bool:
        """Whether they have cost more than they were to save, and would again."""
        if (plain := self.pilot_phase.plain) is None:
            return False
        run, slopes = self._run, np.array([own.per_capital for own in self.estimates])
        errors = np.maximum(self.budget.rmse, self.budget.targets(run)) / np.maximum(slopes, 1e-50)
        spent = run.cost - self._pilot_cost
        return plain.would_be_cheaper(float(errors.min()), spent, further, run.cost_left)

    def _run_round(self, epoch: Epoch, more: float, wanted: float) -> None:
        """Draw about `more` scenarios of the `wanted`, and take a step for each batch of them."""
        more, count = epoch.split(more, wanted, self._recursions)
        batches: list[BatchSums] = []
        try:
            batches.extend(epoch.draw(more, count))  # It keeps those before an exception.
        finally:
            if batches:
                self._step(epoch, batches)

    def _step(self, epoch: Epoch, batches: list[BatchSums]) -> None:
        sampler, run, capital = epoch.sampler, self._run, self.pilot_phase.capital.value
        self._latest, self._found = epoch, epoch.assess(self.estimates, capital)
        self.estimates = [own.estimate for own in self._found]
        pooled = self._pooled_budget()
        costs = np.cumsum([0.0, *map(sampler.paths, batches)])
        costs += run.cost - costs[-1]
        if self._recursions and not self._iterates:
            self._note_iterate(pooled, epoch.count, costs[0])
        for batch, cost in zip(batches, costs[1:], strict=True):
            curves = batch.curves(sampler.integrands) if self._recursions else []
            for index, recursion in self._recursions.items():
                estimate = self.estimates[index]
                recursion.step(curves[index], batch.count, estimate, run.target(estimate.value))
            self._note_iterate(pooled, epoch.count, cost)

    def _pooled_budget(self) -> ErrorBudget:
        """The errors of the pooled estimates, given the evidence so far of atoms."""
        sampling, biases, bounds, roughness = np.array(
            [(own.sampling, own.bias, own.bound, own.roughness) for own in self._found]
        ).T
        budget = self._budget(sampling, biases)
        lasting = sampling < LASTING_SHARE * self._run.target(budget.values)
        self._rough |= roughness > np.where(lasting, SUSPECT, PROVEN)
        doubt = np.where(~self._rough & (roughness > SUSPECT), bounds - biases, 0.0)
        return replace(budget, inner_bias=biases + self._rough * (bounds - biases), doubt=doubt)

    def _budget(self, sampling: Any, biases: Any) -> ErrorBudget:
        pilot_phase, none = self.pilot_phase, np.zeros(len(self.estimates))
        return ErrorBudget(
            values=np.array([own.value for own in self.estimates]),
            sampling=np.array(sampling),
            capital=pilot_phase.capital.error * np.array([e.per_capital for e in self.estimates]),
            table=pilot_phase.table_errors(),
            inner_bias=np.array(biases),
            step_bias=pilot_phase.step_biases,
            grid=np.array([own.grid_error for own in self.estimates]),
            search=none,
            doubt=none,
        )

    def _note_pilot(self) -> None:
        self.estimates = self.pilot_phase.estimates()
        self.budget = self._budget(*zip(*map(self.pilot_phase.errors, self.estimates), strict=True))

    def _note_iterate(self, pooled: ErrorBudget, scenarios: int, cost: float) -> None:
        """Put the iterates in place of the pooled values, with errors of their own."""
        values, sampling = pooled.values.copy(), pooled.sampling.copy()
        for index, recursion in self._recursions.items():
            values[index] = self.estimates[index].capital + recursion.value
            sampling[index] *= math.sqrt(max(scenarios * recursion.variance, 1.0))
        search = np.maximum(abs(values - pooled.values) - CHANCE_GAP * sampling, 0.0)
        self.budget = replace(pooled, values=values, sampling=sampling, search=search)
        self._iterates.append(Iterate(float(cost), float(values[0]), float(self.budget.rmse[0])))

    def _re_aimed(self, estimates: list[Estimate], reaches: list[float], least: float) -> Sampler:
        for index, measure in enumerate(self.pilot_phase.measures):
            if not measure.intervals:  # Its integrand holds today's capital, which may have moved.
                estimates[index] = self.pilot_phase.estimates()[index]
        return self._sampler(self.pilot_phase.integrands(estimates, reaches), least)

    def _wanted(self, epoch: Epoch) -> float:
        """The scenarios that the targets call for. At most the present count, if they are met."""
        run, budget, integrands = self._run, self.budget, epoch.sampler.integrands
        pooled = np.array([own.value for own in self.estimates])
        for index, recursion in self._recursions.items():
            recursion.require_progress(self.estimates[index], run.target(pooled[index]))
        # The audit is sized for the errors that the measured densities allow.
        per_mean = np.array([own.per_mean * own.jump for own in self.estimates])
        loosest = np.array([target.loosest for target in integrands.targets]) / integrands.jumps
        lenient = (budget.targets(run) + budget.targets(run, lenient=True)) / 2
        allowed = np.minimum(lenient / np.maximum(per_mean, 1e-100), loosest)
        fewest = epoch.sampler.fewest(np.maximum(allowed, 1e-100))
        tolerance = np.maximum(budget.sampling, AGREEMENT * run.target(pooled))
        agree = (abs(budget.values - pooled) <= tolerance).all()
        steps_due = max((own.steps_due for own in self._recursions.values()), default=0)
        least = epoch.count * (1 + LAST_STEP * steps_due if agree else 1 + DISAGREEMENT_ROUND)
        if budget.is_met(run):
            if budget.is_in_doubt(run):
                return max(2.0 * epoch.count, fewest)
            return max(least, 0.0 if epoch.count >= ENOUGH_AUDIT * fewest else fewest)
        planned = budget.planned(run)
        due = (budget.sampling < CAPITAL_DUE * planned).all()
        if due and (budget.capital > CAPITAL_LIMIT * planned).any():
            before = self.pilot_phase.capital.error
            self.pilot_phase.sharpen_capital(self.estimates, run.target(pooled).tolist())
            budget = replace(
                budget, capital=budget.capital * self.pilot_phase.capital.error / before
            )
        # An iterate that has forgotten its burn-in rests on only a share of the scenarios.
        sampling = np.array([own.sampling for own in self._found])
        used = np.minimum(sampling / np.maximum(budget.sampling, 1e-300), 1.0) ** 2
        growth = 1 + (used * (budget.variance_ratios(run) - 1)).max()
        return float(max(epoch.count * growth, fewest, least, epoch.count + 1))

    def _check_result(self) -> None:
        epoch, error = self._latest, self.pilot_phase.error_in_loss(self.estimates)
        assert epoch is not None
        heavy = self._is_heavy(epoch)
        found = inner_noise.finding(heavy, epoch.sampler.paths(epoch.pooled), error)
        self.pilot_phase.assumptions.append(found)
        hidden = self.pilot_phase.has_hidden_loss
        if heavy or hidden:
            self.budget = replace(self.budget, inner_bias=np.full_like(self.budget.values, np.inf))
            raise Unattainable(far_paths.HIDDEN.note if hidden else inner_noise.HEAVY_NOISE)
        if (self.budget.rmse > self._run.target(self.budget.values)).any():
            raise Unattainable(
                "The table has too few scenarios for the error asked for. See scenario_error."
            )
