"""The loss of a portfolio over a horizon, simulated by compiled programs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.couplings.base import Level
from riskmlmc.couplings.grid import Grid, steps_between
from riskmlmc.couplings.pair import Pair
from riskmlmc.hierarchies.base import Hierarchy, Relabelled
from riskmlmc.models.base import Model, risk_neutral
from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.numerics.random import Draws
from riskmlmc.payoffs.base import Leg, Payoff
from riskmlmc.payoffs.batch import Part, parts_of
from riskmlmc.payoffs.monitors import Beyond, Monitor, Quantity
from riskmlmc.payoffs.schedule.cash_flows import DATE_DECIMALS, CashFlowSchedule, rounded
from riskmlmc.pricing.choice import choose_scheme, coupling_of_true_paths
from riskmlmc.pricing.knots import breaks_of, first_step
from riskmlmc.pricing.problem import Pricing
from riskmlmc.programs.program import Program, Slots, join
from riskmlmc.risk.losses.base import NORMALS, NestedLoss, Scenarios
from riskmlmc.schemes.base import Scheme

# A proxy sees the market on this many dates before the horizon, and this many monitors.
EARLIER_DATES, FEATURED_MONITORS = 4, 8
# Screening a scenario in NumPy takes about this many of a program's operations.
SCREENING_WORK = 40


def _less_capital(inputs: Values, constants: Values) -> Values:
    """``-P(0,h)`` times a value at time 0 rolled up to the horizon."""
    value, discount = inputs
    return (-constants[0] * value / discount,)


@final
@dataclass(frozen=True)
class _WholePaths(Relabelled):
    """A price whose cost is counted in paths on its coarsest steps."""

    def cost(self, level: int) -> float:
        return self.source.cost(level) / self.source.cost(0)


@dataclass(frozen=True, eq=False)
class _SplitPortfolio:
    """A portfolio's legs: those that are settled by the horizon, and those that run on."""

    settled: CashFlowSchedule
    running: CashFlowSchedule
    featured: Mapping[Quantity, Floats]

    @classmethod
    def split(cls, legs: Iterable[Leg], horizon: float) -> "_SplitPortfolio":
        settled: list[Part] = []
        running: list[Part] = []
        for leg in parts_of(legs):
            (settled if leg.dates[-1] <= horizon + 10.0**-DATE_DECIMALS / 2 else running).append(
                leg
            )
        early, late = CashFlowSchedule(settled), CashFlowSchedule(running)
        if early.sampled:  # Too many to value in every scenario.
            early, late = CashFlowSchedule([]), CashFlowSchedule(settled + running)
        dates = np.union1d(np.union1d(early.dates, late.dates[late.dates < horizon]), [horizon])
        monitors = [n for n in early.observes | late.observes if isinstance(n, Monitor)]
        # Both schedules follow the same monitors, so that a step has the same normals in both.
        shared = dict[Quantity, Floats]({"discount": dates[-1:]}) | dict.fromkeys(
            monitors, dates[-1:]
        )
        own = [n for n in late.observes if isinstance(n, Monitor) and not isinstance(n, Beyond)]
        featured: dict[Quantity, Floats] = dict.fromkeys(own[:FEATURED_MONITORS], dates[-1:])
        for name in {"spot", "spots"} & late.observes.keys():
            seen = late.dates[late.observes[name]]
            seen = seen[(seen > 0) & (seen < horizon)]
            featured[name] = seen[:: -(-len(seen) // EARLIER_DATES) or 1]
        return cls(early.extended(dates, shared | featured), late.extended(dates, shared), featured)


@final
@dataclass(frozen=True)
class PortfolioLoss(NestedLoss):
    """``L = AC_0 - P(0,h) AC_h``.

    A scenario is the normals that drive the real world up to the horizon `h`. An inner path
    replays them and goes on risk-neutrally, so whatever a contract remembers carries over, and a
    barrier that was hit stays hit. Legs that end by the horizon are the loss's known part.
    """

    portfolio: Payoff
    model: Model
    real_world: Model
    horizon: float
    scheme: Scheme | None = None
    level: int = 0
    paired: bool = False
    _shared: dict[object, Any] = field(default_factory=dict, repr=False, compare=False)
    approximate: bool = False

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            portfolio=checks.instance_of(Payoff),
            model=risk_neutral,
            real_world=checks.instance_of(type(self.model)),
            horizon=checks.Number("a time in years from 1e-6 to 150", 1e-6, checks.LONGEST_TERM),
        )
        if not self._shared:
            scheme = replace(choose_scheme(self.model, self.scheme), refinement=2)
            choose_scheme(self.real_world, scheme)
            horizon = float(rounded(self.horizon))
            book = _SplitPortfolio.split(self.portfolio.legs(self.model, horizon), horizon)
            dates = Level(
                self.model, scheme, book.running, Grid.between(book.running.dates, 1), None
            )
            coupling = coupling_of_true_paths(dates)
            breaks = breaks_of([self.model, self.real_world], book.running.dates)
            self._shared.update(
                recipe=(
                    PortfolioLoss,
                    (self.portfolio, self.model, self.real_world, self.horizon, self.scheme),
                ),
                scheme=scheme,
                book=book,
                breaks=breaks,
                longest=first_step(self.model, np.union1d(book.running.dates, breaks)),
                coupling=coupling,
                brownian=dates.dynamics.brownian,
                order=coupling.orders(dates).weak,
                today=_WholePaths(Pricing(self.model, self.portfolio, scheme)),
            )
            self._note_functions()
        self._shared[self._form] = self
        _ = self._outer_program, self.inner_program  # Refuse now what cannot be simulated.

    def __reduce__(self) -> tuple[Any, ...]:
        # Programs hold closures. They are built again, and a refined loss shares its first one's.
        if any(self._form):
            return PortfolioLoss._in_form, (self._in_form(0), *self._form)
        return tuple(self._shared["recipe"])

    def scenarios(self, draws: Draws, device: Device, normals: Floats | None = None) -> Scenarios:
        if normals is None:
            normals = self.normals(draws.substream(NORMALS), device)
        outputs, paths = device.run(self._outer_program, draws, normals).T, 1 + self.paired
        known = outputs[:, :paths] if self.paired else outputs[:, 0]
        return Scenarios(normals, outputs[:, paths:], known, np.broadcast_to(0.0, draws.count))

    def normals(self, draws: Draws, device: Device) -> Floats:
        return device.run(self._normals_program, draws).T

    def inner(self, rows: Floats, count: int, draws: Draws, device: Device) -> Floats:
        outputs = device.run(self.inner_program, draws, rows, count)
        return np.reshape(outputs[0] - outputs[1] if self.paired else outputs[0], (-1, count))

    def inner_sums(self, rows: Floats, count: int, draws: Draws, device: Device) -> Floats:
        weights = np.array([[1.0, -1.0] if self.paired else [1.0]])
        return device.sums(self.inner_program, draws, weights, count, rows, count)[:3, 0]

    def part(self, payoff: Payoff) -> "PortfolioLoss":
        """The loss of a part of the portfolio, on the same scenarios."""
        whole = self._book.settled
        own = _SplitPortfolio.split(payoff.legs(self.model, whole.dates[-1]), whole.dates[-1])
        monitors: dict[Quantity, Floats] = {
            name: whole.dates[-1:] for name in whole.observes if isinstance(name, Monitor)
        }
        early, late = (part.extended(whole.dates, monitors) for part in (own.settled, own.running))
        shared: dict[object, Any] = {
            key: self._shared[key]
            for key in ("scheme", "coupling", "order", "brownian", "breaks", "longest")
        }
        shared["recipe"] = PortfolioLoss.part, (self, payoff)
        shared["book"] = _SplitPortfolio(early, late, featured={})
        shared["today"] = _WholePaths(Pricing(self.model, payoff, self._scheme))
        return replace(self, portfolio=payoff, _shared=shared)

    def market_at_horizon(self, rows: Floats, device: Device) -> dict[str, Floats]:
        """The model's quantities in the scenarios of these normals. Spots are numbered from 1."""
        book, horizon = self._book, self._book.settled.dates[-1:]
        names = self._level(book.settled).dynamics.observers.keys() - {"log_spot"}
        pair = self._paths(book.settled.extended(horizon, dict.fromkeys(sorted(names), horizon)))
        slots: dict[str, Slots] = {}
        for name in sorted(names):
            record = pair.paths[0].records[name][-1]
            labels = [f"spot{n + 1}" for n in range(len(record))] if name == "spots" else [name]
            slots |= zip(labels, record[:, None], strict=True)
        values = device.run(pair.finish([*slots.values()]), Draws(0, (), 0, len(rows)), rows)
        return dict(zip(slots, values, strict=True))

    @property
    def runs_on_device(self) -> bool:
        return True

    @property
    def driver_count(self) -> int:
        return self._outer_program.columns

    @cached_property
    def work(self) -> tuple[float, float]:
        return self._outer_program.work + SCREENING_WORK, self.inner_program.work

    @property
    def capital_today(self) -> Hierarchy:
        today: Hierarchy = self._shared["today"]
        return today

    @property
    def weak_order(self) -> float:
        return float(self._shared["order"])

    def refined(self, level: int, paired: bool = False) -> NestedLoss:
        return self._in_form(level, paired)

    @property
    def approximation(self) -> NestedLoss | None:
        smooth = self._book.running.smooth and self._shared["brownian"]
        return self._in_form(self.level, self.paired, True) if smooth else None

    @property
    def _form(self) -> tuple[int, bool, bool]:
        return self.level, self.paired, self.approximate

    def _in_form(self, level: int, paired: bool = False, approximate: bool = False) -> NestedLoss:
        known: NestedLoss | None = self._shared.get((level, paired, approximate))
        return known or replace(self, level=level, paired=paired, approximate=approximate)

    @cached_property
    def inner_program(self) -> Program:
        """What one inner path does."""
        pair = self._paths(self._book.running)
        pair.program.single = self.approximate
        return pair.finish(self._losses(pair))

    @cached_property
    def _outer_program(self) -> Program:
        """The known part of the loss on each path, and then each path's features."""
        book = self._book
        pair = self._paths(book.settled)
        features = [
            part
            for path in pair.paths
            for part in [path.state]
            + [
                path.records[name][np.searchsorted(book.settled.dates, dates)].ravel()
                for name, dates in book.featured.items()
            ]
        ]
        return pair.finish([*self._losses(pair), *features])

    @cached_property
    def _normals_program(self) -> Program:
        program = Program()
        program.outputs = program.loop(1).normals(self.driver_count)[0]
        return program

    @property
    def _book(self) -> _SplitPortfolio:
        book: _SplitPortfolio = self._shared["book"]
        return book

    @property
    def _scheme(self) -> Scheme:
        scheme: Scheme = self._shared["scheme"]
        return scheme

    def _level(self, schedule: CashFlowSchedule) -> Level:
        longest = checks.LONGEST_TERM if self.weak_order == math.inf else self._shared["longest"]
        dates, halving = schedule.dates, int(self._scheme.refines_time)
        breaks = self._shared["breaks"][self._shared["breaks"] < dates[-1]]
        steps = steps_between(np.union1d(dates, breaks), longest)
        fine = Grid.through(dates, breaks, steps << halving * self.level)
        coarse = (
            Grid.through(dates, breaks, steps << halving * (self.level - 1))
            if self.paired
            else None
        )
        start = self.real_world, float(self._book.settled.dates[-1])
        return Level(
            self.model,
            self._scheme,
            schedule,
            fine,
            coarse,
            False,
            start,
            self.approximate,
            self.level,
        )

    def _paths(self, schedule: CashFlowSchedule) -> Pair:
        """Paths through a schedule's dates, on the caller's normals up to the horizon."""
        level = self._level(schedule)
        pair = Pair(level, self._shared["coupling"].trackers)
        horizon = len(self._book.settled.dates) - 1
        pair.advance(pair.turns, int((level.coarse or level.fine).date_steps[horizon]))
        return pair

    def _losses(self, pair: Pair) -> list[Slots]:
        program, horizon = pair.program, len(self._book.settled.dates) - 1
        inputs = [join(pair.value(path), path.records["discount"][horizon]) for path in pair.paths]
        loop, discount = program.loop(1), [self.model.discount(self.horizon)]
        return [loop.compute(_less_capital, program.allocate(1), i, discount) for i in inputs]
