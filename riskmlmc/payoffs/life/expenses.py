"""What it costs the insurer to sell and to run a policy."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, final

from riskmlmc import checks
from riskmlmc.payoffs.life.policy_years import ByPolicyYear, by_policy_year

# An initial commission may be more than the first year's premiums.
_commission = by_policy_year(checks.Number("a share of premiums from 0 to 3 (0.05 is 5%)", 0, 3))


@final
@dataclass(frozen=True)
class Expenses:
    """The insurer's costs for each policy. They are paid at the start of a step.

    Parameters
    ----------
    acquisition
        An amount that is paid once, at issue. It does not grow with inflation. A contract with a
        `duration` above 0 has paid it, and one with no `duration` is issued today.
    maintenance
        An amount a year in today's money, for each policy in force. It is spread over the steps.
    inflation
        Maintenance at time `t` from today is multiplied by ``(1 + inflation)**t``.
    commission
        A share of each premium, or a list of shares by policy year whose last one holds from then
        on. ``[1, 0]`` is all of the first year's premiums.

    Raises
    ------
    InputError
        If an amount is negative, or another argument is outside its range.

    Examples
    --------
    With no interest, two years cost ``300 + 60 + 60 * 1.02``:

    >>> import riskmlmc as rm
    >>> policy = rm.Assurance(0, 2, expenses=rm.Expenses(300, maintenance=60, inflation=0.02))
    >>> round(rm.price(rm.BlackScholes(100, 0, 0.2), policy, rmse=0.01, rng=1).value, 6)
    -421.2
    """

    acquisition: float = 0.0
    maintenance: float = 0.0
    inflation: float = 0.0
    commission: ByPolicyYear = 0.0

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            acquisition=checks.non_negative,
            maintenance=checks.non_negative,
            inflation=checks.yearly_rate,
            commission=_commission,
        )


NO_EXPENSES = Expenses()


def expenses_check(name: str, value: Any) -> Expenses:
    """A check for `Expenses`, a mapping of its arguments, or None for none."""
    if isinstance(value, Mapping):
        checks.known_arguments(value, [own.name for own in fields(Expenses)])
        return Expenses(**value)
    own: Expenses = checks.instance_of(Expenses)(name, NO_EXPENSES if value is None else value)
    return own
