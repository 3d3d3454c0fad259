"""Solvency II capital and option prices by multilevel Monte Carlo, with true error bars."""

from riskmlmc.backends.base import Backend
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.checks import InputError
from riskmlmc.couplings.base import Coupling
from riskmlmc.couplings.shared_increments import SharedIncrements
from riskmlmc.estimators.base import Estimator
from riskmlmc.estimators.hierarchy import Hierarchy
from riskmlmc.estimators.progress import Progress
from riskmlmc.estimators.result import Result
from riskmlmc.io.curves import read_curve
from riskmlmc.io.life_tables import read_life_table
from riskmlmc.io.policies import read_policies
from riskmlmc.io.run_file import read_run_file
from riskmlmc.market.curve import Curve
from riskmlmc.market.life_table import LifeTable
from riskmlmc.models.base import Model
from riskmlmc.models.black_scholes import BlackScholes
from riskmlmc.models.gaussian_rates import HullWhiteEquity, VasicekEquity
from riskmlmc.payoffs.assets import Cash, CouponBond, Equity, ZeroCouponBond
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.european import European
from riskmlmc.payoffs.participating import Participating
from riskmlmc.payoffs.profit_sharing import ProfitSharing
from riskmlmc.payoffs.unit_linked import UnitLinked
from riskmlmc.pricing.problem import Pricing
from riskmlmc.risk.nested_risk import NestedRisk
from riskmlmc.risk.portfolio import Portfolio, Position
from riskmlmc.risk.result import RiskResult
from riskmlmc.schemes.base import Scheme
from riskmlmc.schemes.exact import Exact

__all__ = [
    "CPU",
    "Backend",
    "BlackScholes",
    "Cash",
    "Coupling",
    "CouponBond",
    "Curve",
    "Equity",
    "Estimator",
    "European",
    "Exact",
    "Hierarchy",
    "HullWhiteEquity",
    "InputError",
    "LifeTable",
    "Model",
    "NestedRisk",
    "Participating",
    "Payoff",
    "Portfolio",
    "Position",
    "Pricing",
    "ProfitSharing",
    "Progress",
    "Result",
    "RiskResult",
    "Scheme",
    "SharedIncrements",
    "UnitLinked",
    "VasicekEquity",
    "ZeroCouponBond",
    "read_curve",
    "read_life_table",
    "read_policies",
    "read_run_file",
]
