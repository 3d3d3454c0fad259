"""What a run file says of life risks, and the tables of products that its sections name."""

from dataclasses import replace
from typing import Any

from riskmlmc.checks import InputError
from riskmlmc.io import catalogue
from riskmlmc.io.economy_sections import ReadFile, Section
from riskmlmc.io.life.products import read_by_policy_year, read_premium_table
from riskmlmc.io.policies.cohorts import read_cohorts
from riskmlmc.models.life.assumptions import life_marginals
from riskmlmc.models.real_world.real_world import RealWorld

# The reader of each argument that may be given as ``{file = ...}``.
READERS: dict[str, Any] = {
    "cohorts": read_cohorts,
    **dict.fromkeys(("premium", "premium_table"), read_premium_table),
    **dict.fromkeys(("lapse_rate", "surrender_charge", "commission"), read_by_policy_year),
    "surrender_value": read_by_policy_year,
}
# Their keys are the user's own names.
NAMES = ("columns", "where", "units", "underlying")


def with_tables(section: Section, read: ReadFile) -> Section:
    """A section of policies or of a position, with the content of each further file it names."""
    found = dict(section)
    for key, value in section.items():
        if key in ("cohorts", "premium_table") and isinstance(value, str):
            value = {"file": value}
        if not isinstance(value, dict) or key in NAMES:
            continue
        if key in READERS and "file" in value:
            usual = {"amounts": True} if key == "surrender_value" else {}
            found[key] = read(READERS[key], usual | value)
        else:
            found[key] = with_tables(value, read)
    return found


def with_life_risks(world: Any, section: Section) -> RealWorld:
    """The real world with ``[life_risks]``."""
    stated = world if isinstance(world, RealWorld) else RealWorld(world)
    marginals = catalogue.build(life_marginals, section)
    for name in marginals.keys() & stated.marginals.keys():
        raise InputError(f"{name!r} has a marginal in [real_world] too")
    return replace(stated, marginals={**stated.marginals, **marginals})
