"""All that a run learns before its first batch: a pilot, a proxy, today's capital, a time step."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.errors import inner_bias, lattice
from riskmlmc.risk.errors.step_bias import choose_steps
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.losses.independence import check_model
from riskmlmc.risk.measures import Estimate, Measure
from riskmlmc.risk.noise.choice import (
    DROPPED,
    PlainPaths,
    modelled_paths,
    planned_error,
    with_blocks,
    with_controls,
)
from riskmlmc.risk.proxy.cross_fit import FOLDS, fit_weights
from riskmlmc.risk.proxy.valuations import Valuations
from riskmlmc.risk.result import Assumption
from riskmlmc.risk.samplers.focused import finest_count
from riskmlmc.risk.samplers.staged import GROWTH
from riskmlmc.risk.search.capital import Capital, TodaysCapital
from riskmlmc.risk.search.pilot import Pilot, pilot_size
from riskmlmc.risk.search.tail_curve import window
from riskmlmc.risk.tail import outliers
from riskmlmc.risk.tail.far_paths import HIDDEN, FarPaths
from riskmlmc.risk.tail.importance_sampling import ImportanceSampler
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.risk.tail.training import ProxyModel
from riskmlmc.risk.targets import Integrands, Outliers, Target
from riskmlmc.runs.run import Run, Unattainable

# The first pilot's inner count gives a variance. The last pilot takes some 1e9 inner paths, and
# the last round of training 1e8. Beyond those a run gives up on seeing the loss.
FIRST_INNER_COUNT, LAST_PILOT_COUNT, LAST_TRAINING_COUNT = 4, 2**17, 2**19
# A pilot with too few rare inner events is drawn again, up to this inner count: 8 million paths.
LAST_EVENT_COUNT = 2**10
# A proxy reaches further into the tail by screening, so its pilot need not.
MOST_TRAINING_SCENARIOS = 2**13
# A round of training has about this many inner samples, on a number of scenarios in this range.
ROUND_SAMPLES, ROUND_SCENARIOS = 2**14, (128, 1024)
# It takes one round to find the tail's direction, and another to test the proxy there.
FEWEST_ROUNDS = 2
# A grid reaches this many tail scales each way, which is a factor of 400 in the odds.
GRID_SCALES = 6.0
# The share of the error asked for that today's capital gets.
CAPITAL_SHARE = 0.4
# Today's capital is first found to this share of the loss's deviation, and is found again only if
# its error is this many times its share.
FIRST_CAPITAL_ERROR, CAPITAL_SLACK = 0.02, 1.25
# A target near zero would plan for a precision that the run never needs.
FINEST_PLAN = 5e-4
# Measured: a run costs about this many times the inner variance over the squared error.
FLOOR_MULTIPLE = 30
# Each probe for a lattice is a few percent of a quick run, so a curve's thresholds share these.
MOST_PROBES = 4
# With controls a pilot is drawn again, on the fewest inner samples that give a variance.
CONTROLLED_COUNT = 2
# A closed form's error is below this share of its value.
CAPITAL_ROUNDING = 1e-7

NO_EVENTS = (
    "Today's capital rests on paths so rare that no inner path of the pilot was like them, so the "
    "loss cannot be seen."
)


class PilotPhase:
    """Call `prepare` first. `on_estimate` is called whenever there is a better rough estimate.

    Attributes
    ----------
    loss
        The loss, in the form and on the time steps that were chosen for it.
    latest
        The latest pilot or proxy model.
    step_biases
        What those time steps leave in each measure.
    first_count
        The inner count at which pilots start.
    plain
        The loss without its controls, while it has any.
    edge
        The scenarios that must all be audited, if a measure is unbounded.
    """

    latest: Pilot | ProxyModel

    def __init__(
        self,
        loss: NestedLoss,
        measures: Sequence[Measure],
        run: Run,
        on_estimate: Callable[[], None] = lambda: None,
    ) -> None:
        self.loss, self.measures, self._run, self._on_estimate = loss, measures, run, on_estimate
        self._today = TodaysCapital(loss.capital_today, run)
        self.step_biases, self._lattice_gaps = np.zeros((2, len(measures)))
        self.assumptions: list[Assumption] = []
        self.edge: outliers.Edge | None = None
        self._outliers = [Outliers()] * len(measures)
        self.first_count = FIRST_INNER_COUNT
        self.plain: PlainPaths | None = None
        self._rarity = min(measure.rarity for measure in measures)

    @property
    def capital(self) -> Capital:
        """The latest estimate of today's capital."""
        return self._today.estimate

    @property
    def has_hidden_loss(self) -> bool:
        """Whether `test_tail` found one that only rare inner paths show."""
        return HIDDEN in self.assumptions

    def prepare(self, focus: TailFocus | None) -> None:
        """Test the model, and learn enough to plan a sampler."""
        self.loss, self._of_model = check_model(self.loss, self._run)
        self.assumptions = self._of_model.copy()
        if self.loss.weak_order < math.inf:
            model = self._train(self._first_proxy(focus or TailFocus()))
            self.loss, self.step_biases = choose_steps(model, self.integrands(), self._run)
        self.learn(focus, may_control=True)

    def learn(self, focus: TailFocus | None, may_control: bool = False) -> None:
        """Draw the pilots, from `first_count` inner samples up, and find today's capital."""
        if focus is None:
            self._look()
        else:
            model = self._first_proxy(focus)
            self._today.may_control = focus.controls
            self._train(self._controlled(model) if focus.controls and may_control else model)
        targets = self.integrands().targets
        self.sharpen_capital([t.estimate for t in targets], [t.error for t in targets])

    def _controlled(self, model: ProxyModel) -> ProxyModel:
        """The first proxy again on paths with controls, if they pass their trial."""
        integrands, warnings = self.integrands(), len(self._run.warnings)
        loss, found = with_controls(model, integrands, self._run)
        if loss is self.loss:
            self._note(found)
            return model
        std = max(own.inner_std for own in integrands.targets)
        cost, error = modelled_paths(model, integrands), planned_error(integrands)
        self.plain = PlainPaths(
            self.loss, std, cost, error, self._of_model.copy(), self._run.warnings[warnings:]
        )
        # Plain paths show how rare the events are. Controls would hide their zeros.
        count = self.first_count if self.first_count > FIRST_INNER_COUNT else CONTROLLED_COUNT
        pilot = Pilot.draw(loss, len(model.pilot.valued.means), count, self._run)
        if pilot.has_too_few_events(self.error_in_loss(self.estimates())):
            self.drop_controls()
            return model
        self._note(found)
        self.loss, self._first_pilot = loss, pilot
        return self._proxy_on(pilot, model.settings)

    def drop_controls(self) -> None:
        """Go back to plain paths. Any pilot that was drawn with controls must be drawn again."""
        plain, self.plain, run = self.plain, None, self._run
        assert plain is not None
        run.warnings[:] = [own for own in run.warnings if own not in plain.warnings]
        self.loss, self._of_model = plain.loss, plain.assumptions
        self._note([DROPPED])

    def _note(self, found: list[Assumption]) -> None:
        self._of_model += found
        self.assumptions = self._of_model.copy()

    def try_blocks(self) -> None:
        """Draw inner paths in low-discrepancy blocks from here on, if that lowers the cost."""
        model = self.latest
        if isinstance(model, ProxyModel) and model.settings.low_discrepancy:
            self.loss, found = with_blocks(model, self.integrands(), self._run)
            self.assumptions += found
            if self.loss is not model.loss:
                self.latest = model.in_blocks(self.loss)

    def test_tail(self) -> None:
        """Test what the error bar assumes of the loss: a density, and for some measures a mean."""
        self.assumptions = self._of_model.copy()
        self._probe_for_a_lattice()
        model, integrands = self.latest, self.integrands()
        far = FarPaths.probe(model, self._run) if isinstance(model, ProxyModel) else None
        self.assumptions += [far.finding(integrands)] if far else []
        if all(measure.bounded for measure in self.measures):
            return
        importance = (
            model.importance if isinstance(model, ProxyModel) else ImportanceSampler(self.loss)
        )
        self.edge = outliers.Edge.of(self._first_pilot.valued)
        self._outliers = outliers.scan(importance, self.edge, integrands, self._run)
        if far is not None and not self.has_hidden_loss:  # A run that must fail should do so soon.
            self._outliers = far.among(self._outliers, importance.largest_weight, integrands)
        self.assumptions.append(outliers.finding(self._outliers, integrands))

    def rough_estimates(self) -> list[Estimate]:
        """Rough values of the measures from a first proxy, in place of `prepare`."""
        pilot = self._pilot(MOST_TRAINING_SCENARIOS, GROWTH * FIRST_INNER_COUNT)
        self.latest = ProxyModel.start(TailFocus(), self.loss, pilot, self._rarity, self._run)
        return self.estimates()

    def estimates(self) -> list[Estimate]:
        """The measures, as the latest pilot or proxy shows them."""
        distribution, capital = self.latest.distribution, self.capital.value
        return [measure.pilot_estimate(distribution, capital) for measure in self.measures]

    def errors(self, estimate: Estimate) -> tuple[float, float]:
        """The standard error of one of those, and a bound on its bias."""
        latest, per_mean = self.latest, estimate.per_mean
        blurred = inner_bias.bound(latest.inner_std(estimate), latest.inner_count)
        slope = max(estimate.per_capital, per_mean * estimate.size / max(estimate.scale, 1e-100))
        variance = estimate.size * estimate.jump / latest.distribution.scenarios
        return per_mean * math.sqrt(variance), slope * (blurred + inner_bias.bound(latest.rmse, 1))

    def integrands(
        self, estimates: Sequence[Estimate] | None = None, reaches: Sequence[float] | None = None
    ) -> Integrands:
        """Aim at these estimates, with grids of these half-widths. By default, at the pilot's."""
        distribution, targets = self.latest.distribution, []
        for index, estimate in enumerate(estimates or self.estimates()):
            measure, inner_std = self.measures[index], self.latest.inner_std(estimate)
            # A loss that seems constant still has the noise of a large inner count.
            usual = GRID_SCALES * estimate.scale, distribution.spread, inner_std / 100
            reach = max(usual) if reaches is None else reaches[index]
            target = Target(
                measure=measure,
                estimate=estimate,
                inner_std=inner_std,
                tail_shape=distribution.shape(estimate.tail),
                steepest_scale=distribution.steepest_scale(estimate.tail),
                error=self._planned(estimate, inner_std),
                grid=window(estimate.threshold, reach, max(measure.intervals, 2)),
                lattice_gap=self._lattice_gaps[index],
                outliers=self._outliers[index],
            )
            targets.append(target)
        return Integrands(targets, distribution.quantile(0.5))

    def table_errors(self) -> Floats:
        """The standard error that a finite table of scenarios leaves in each measure."""
        distribution = self.latest.distribution
        if not distribution.shares.any():
            return np.zeros(len(self.measures))
        pairs = zip(self.measures, self.estimates(), strict=True)
        return np.array([measure.table_error(distribution, own) for measure, own in pairs])

    def valuations(self) -> Valuations | None:
        """The scenarios that the proxy model was trained on, if there is one."""
        if not isinstance(model := self.latest, ProxyModel):
            return None
        valued, bins = model.valued, model.proxy.bins(model.valued)
        variances = model.loss.block_gain * model.proxy.inner_stds[bins] ** 2 / valued.counts
        return Valuations(
            loss=model.loss.single_paths,
            scenarios=valued.scenarios,
            means=valued.means,
            noises=valued.variances / valued.counts,
            counts=valued.counts,
            capital=self.capital.value,
            weights=fit_weights(model.proxy.losses[bins], variances, self.estimates()),
            folds=np.arange(len(bins)) % FOLDS,
        )

    def sharpen_capital(self, estimates: Sequence[Estimate], errors: Sequence[float]) -> None:
        """Estimate today's capital again, if it takes too much of the error of some estimate."""
        pairs = zip(errors, estimates, strict=True)
        allowed = CAPITAL_SHARE * min(error / max(own.per_capital, 1e-300) for error, own in pairs)
        if self.capital.error > CAPITAL_SLACK * allowed:
            self._today.find(allowed)

    def error_in_loss(self, estimates: Sequence[Estimate]) -> float:
        """The least shift of the loss that would move an estimate by the error asked for."""
        return min(self._run.target(own.value) / max(own.per_capital, 1e-300) for own in estimates)

    def _planned(self, estimate: Estimate, inner_std: float) -> float:
        """The target, or a looser one if that is all that the budget or good sense allows."""
        samples = max(self._run.cost_left / self.loss.paths_per_sample, 1.0)
        affordable = inner_std * estimate.per_capital * math.sqrt(FLOOR_MULTIPLE / samples)
        finest = FINEST_PLAN * estimate.size * estimate.per_mean
        return max(self._run.target(estimate.value), affordable, finest)

    def _pilot(self, scenarios: int, inner_count: int) -> Pilot:
        pilot = Pilot.draw(self.loss, scenarios, inner_count, self._run)
        self.latest = self._first_pilot = pilot
        if self.capital == Capital():
            rounding, spread = 1e-9 * abs(pilot.distribution.losses[0]), pilot.distribution.spread
            rmse = max(FIRST_CAPITAL_ERROR * spread, rounding, 1e-100)
            # A pilot that has seen no loss at all gives no unit for that error.
            self._today.find(rmse, None if spread or rounding else FIRST_CAPITAL_ERROR)
        self._on_estimate()
        error = self.error_in_loss(self.estimates())
        # Today's paths have shown that some pay, so inner paths that are all alike have missed it.
        is_noisy = self.capital.error > CAPITAL_ROUNDING * abs(self.capital.value)
        is_blind = is_noisy and self.loss.has_later_flows and pilot.is_constant
        if inner_count < LAST_EVENT_COUNT and (is_blind or pilot.has_too_few_events(error)):
            self.first_count = GROWTH * inner_count
            return self._pilot(scenarios, self.first_count)
        if is_blind:
            raise Unattainable(NO_EVENTS)
        return pilot

    def _look(self) -> None:
        """Raise a pilot's inner count until the tail shows through the noise."""
        count = self.first_count
        while count <= LAST_PILOT_COUNT:
            count = self._pilot(pilot_size(self._rarity), count).inner_count
            if all(_shows_through(target, count) for target in self.integrands().targets):
                return
            count *= GROWTH
        raise Unattainable(inner_bias.NO_DENSITY)

    def _first_proxy(self, focus: TailFocus) -> ProxyModel:
        self.loss = self.loss.single_paths
        scenarios = min(pilot_size(self._rarity), MOST_TRAINING_SCENARIOS)
        return self._proxy_on(self._pilot(scenarios, self.first_count), focus)

    def _proxy_on(self, pilot: Pilot, focus: TailFocus) -> ProxyModel:
        model = ProxyModel.start(focus, self.loss, pilot, self._rarity, self._run)
        if self.plain is not None:
            largest = math.sqrt(pilot.valued.variances.max() * pilot.inner_count)
            model = replace(model, largest_noise=largest, plain_std=self.plain.inner_std)
        self.latest = model
        return model

    def _train(self, model: ProxyModel) -> ProxyModel:
        """Refit a proxy on ever more inner samples, until it is tested as sharply as it is used."""
        count, rounds = model.pilot.inner_count, 0
        while True:
            integrands = self.integrands()
            needed = math.ceil(finest_count(model.settings, integrands) / GROWTH)
            if rounds >= FEWEST_ROUNDS and count >= needed / 2:
                return model
            if count >= LAST_TRAINING_COUNT:
                raise Unattainable(inner_bias.NO_DENSITY)
            count, rounds = max(min(GROWTH * count, needed), count), rounds + 1
            scenarios = int(np.clip(ROUND_SAMPLES / count, *ROUND_SCENARIOS))
            self.latest = model = model.refined(integrands, scenarios, count, self._run)
            self._on_estimate()

    def _probe_for_a_lattice(self) -> None:
        targets = self.integrands().targets
        # Without inner noise a lattice shows in the curve itself.
        noisy = [n for n, t in enumerate(targets) if t.measure.intervals and t.inner_std]
        if not noisy:
            return
        noisy.sort(key=lambda index: targets[index].estimate.threshold)
        found, table_errors = [], self.table_errors()
        for group in np.array_split(noisy, min(len(noisy), MOST_PROBES)):
            middle = group[len(group) // 2]
            gap = lattice.lattice_gap(self.loss, self.latest.valued, targets[middle], self._run)
            # A table's own rows are a lattice, which its error already allows for.
            of_table = gap and gap * targets[middle].estimate.per_capital < table_errors[middle]
            found.append(0.0 if of_table else gap)
            self._lattice_gaps[group] = found[-1] or 0.0
        self.assumptions.append(lattice.finding(found))


def _shows_through(target: Target, count: int) -> bool:
    estimate = target.estimate
    if inner_bias.first_order(target.inner_std, estimate.scale, count) <= 1:
        return True
    blurred = estimate.per_capital * inner_bias.bound(target.inner_std, count)
    return estimate.scale > 0 and blurred <= inner_bias.PLANNED_BIAS * target.error
