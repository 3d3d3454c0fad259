"""Decide which devices to try on a loss's inner paths, and keep those that lower a run's cost."""

import math
from dataclasses import dataclass, replace

import numpy as np

from riskmlmc.risk.losses.base import NestedLoss, Scenarios
from riskmlmc.risk.losses.independence import functions_of
from riskmlmc.risk.noise import blocks
from riskmlmc.risk.noise.controls import NAME, WORTHWHILE, fit_controls, scenario_score, trial_paths
from riskmlmc.risk.noise.quiet_loss import QuietLoss
from riskmlmc.risk.noise.trial import TRIAL_SHARE, Trial
from riskmlmc.risk.noise.users_controls import with_users_controls
from riskmlmc.risk.result import Assumption
from riskmlmc.risk.tail.training import ProxyModel
from riskmlmc.risk.targets import Integrands, Target
from riskmlmc.runs.run import Run

# Devices are fitted on this many scenarios. About 40 of a pilot's are beyond an SCR.
# Controls also see the second number of them at random.
NEAR_SCENARIOS, OTHER_SCENARIOS = 64, 512
# Measured: the focus takes about this many times the inner variance over the squared error, and at
# least the second number of times that variance over the squared tail scale.
FOCUS_MULTIPLE, LEAST_MULTIPLE = 15, 5000
# Measured: an audited scenario that goes on to blocks takes this many of them in all.
# On plain paths it takes the second number of those.
AUDITED_BLOCKS, AUDITED_PATHS = 3.5, 30.0

CONTROLS, BLOCKS = NAME, "low-discrepancy blocks lower it"
DROPPED = Assumption(
    CONTROLS, False, "What they leave is made of rare, large samples. So they are not used."
)
NOT_TRIED = "The inner noise costs too little to repay a trial."


@dataclass(frozen=True, eq=False)
class PlainPaths:
    """What a run needs in order to give up its controls.

    Attributes
    ----------
    inner_std, paths, error
        The noise near the threshold without them, the modelled cost of such a run, and the error in
        the loss that it was modelled for.
    assumptions, warnings
        The findings before their trial, and the warnings that the trial gave.
    """

    loss: NestedLoss
    inner_std: float
    paths: float
    error: float
    assumptions: list[Assumption]
    warnings: list[str]

    def would_be_cheaper(self, error: float, spent: float, further: float, left: float) -> bool:
        """Whether to give up controls that have reached this `error`, with a budget `left`.

        A run may go far beyond the error that it planned for, and so would plain paths' cost.
        """
        catching_up = self.paths * (self.error / max(error, 1e-100)) ** 2
        return min(spent, further) > max(self.paths, catching_up) and left > catching_up


def _near(model: ProxyModel, integrands: Integrands) -> Scenarios:
    """Those that the proxy puts nearest to the thresholds, or to a user's function's centre."""
    valued, thresholds = model.valued, [own.estimate.threshold for own in integrands.targets]
    gaps = abs(model.proxy.losses[model.proxy.bins(valued), None] - thresholds).min(axis=1)
    return valued.scenarios[np.argsort(gaps, kind="stable")[:NEAR_SCENARIOS]]


def _error_in_loss(target: Target) -> float:
    return max(target.error / max(target.estimate.per_capital, 1e-50), 1e-100)


def _focus_paths(integrands: Integrands) -> float:
    """The modelled part of a run's inner paths that is in proportion to their variance."""

    def paths(target: Target) -> float:
        error = _error_in_loss(target)
        least = LEAST_MULTIPLE / max(target.estimate.scale, error) ** 2
        return target.inner_std**2 * max(FOCUS_MULTIPLE / error**2, least)

    return max(map(paths, integrands.targets))


def planned_error(integrands: Integrands) -> float:
    """The least shift of the loss that would move an estimate by the error planned for it."""
    return min(map(_error_in_loss, integrands.targets))


def modelled_paths(model: ProxyModel, integrands: Integrands) -> float:
    """What a run on this model's inner paths would take, with its audit."""
    audited = model.settings.audit_sightings / float(integrands.allowed.min())
    return _focus_paths(integrands) + AUDITED_PATHS * audited


def with_controls(
    model: ProxyModel, integrands: Integrands, run: Run
) -> tuple[NestedLoss, list[Assumption]]:
    """The model's loss, with controls if they repay their work, and what was found."""
    loss, paths = model.loss, model.loss.inner_paths
    if functions_of(loss) is not None:
        return with_users_controls(model, _near(model, integrands), planned_error(integrands), run)
    if paths is None or not paths.program.drawn_normals:
        return loss, []
    cost = trial_paths(paths.program.drawn_normals)
    if cost > TRIAL_SHARE * min(_focus_paths(integrands), run.cost_left):
        return loss, [Assumption(CONTROLS, None, NOT_TRIED)]
    plain = QuietLoss(loss)
    pilot, near = model.pilot.valued, paths.supplied(_near(model, integrands).rows)
    others = paths.supplied(pilot.rows)
    score = scenario_score(others, pilot.means - pilot.known, near)
    controls, gain = fit_controls(
        Trial(plain.inner_program, near), run, score, others[:OTHER_SCENARIOS]
    )
    quiet = replace(plain, controls=controls)
    work = quiet.work[1] / loss.work[1]
    note = f"Near the threshold they divide its variance by {gain:.3g}"
    note += f", for {work:.2f} times the work."
    if work / gain > WORTHWHILE:
        return loss, [Assumption(CONTROLS, False, f"{note} So they are not used.")]
    return quiet, [Assumption(CONTROLS, True, note)]


def with_blocks(
    model: ProxyModel, integrands: Integrands, run: Run
) -> tuple[NestedLoss, list[Assumption]]:
    """The same for low-discrepancy blocks, which make the focus cheaper and the audit dearer."""
    loss, paths, settings = model.loss, model.loss.inner_paths, model.settings
    if paths is None or not 0 < paths.program.drawn_normals <= blocks.MOST_NORMALS:
        return loss, []
    focus, audited = _focus_paths(integrands), settings.audit_sightings / integrands.allowed.min()
    # The share of audited scenarios that two single paths leave undecided.
    scale = max(min(own.estimate.scale for own in integrands.targets), 1e-100)
    noise = math.sqrt(model.masses @ model.proxy.inner_stds**2 / 2)
    going_on = min(max(0.1 * noise / scale, 1 / settings.largest_cut), 1.0)
    audit = settings.audit * audited * going_on * AUDITED_BLOCKS

    def cost(own: NestedLoss, size: int) -> float:
        return float(own.work[1] * (focus / own.block_gain + audit * size))

    least_saved = focus - audit * blocks.SIZES[0]
    if TRIAL_SHARE * min(least_saved, run.cost_left) < blocks.TRIAL_PATHS:
        return loss, [Assumption(BLOCKS, None, NOT_TRIED)]
    single = loss if isinstance(loss, QuietLoss) else QuietLoss(loss)
    found = blocks.blocks_to_choose_from(single, _near(model, integrands), run)
    best = min(found, key=lambda own: cost(own, own.block))
    size = best.block
    note = f"Blocks of {size} paths divide its variance by {best.block_gain:.3g}"
    note += f", for {best.work[1] / loss.work[1]:.2f} times the work."
    if cost(best, size) > WORTHWHILE * cost(loss, 2):
        return loss, [Assumption(BLOCKS, False, f"{note} That does not pay, so they are not used.")]
    return best, [Assumption(BLOCKS, True, note)]
