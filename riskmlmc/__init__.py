"""Solvency II capital and option prices by multilevel Monte Carlo, with true error bars."""

from riskmlmc import released
from riskmlmc.backends.base import Backend
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.backends.cuda.backend import CUDA
from riskmlmc.backends.dask.backend import Dask
from riskmlmc.backends.processes import Processes
from riskmlmc.calibration.equity import calibrate_heston, calibrate_index
from riskmlmc.calibration.fit import Calibration
from riskmlmc.calibration.rates import calibrate_rates
from riskmlmc.checks import InputError
from riskmlmc.couplings.antithetic_twin import AntitheticTwin
from riskmlmc.couplings.base import Coupling
from riskmlmc.couplings.jump_adapted import JumpAdapted
from riskmlmc.couplings.last_step import ChangeOfMeasure, Splitting
from riskmlmc.couplings.shared_increments import (
    BrownianBridge,
    ConditionalExpectation,
    ContinuityShift,
    SharedIncrements,
    SurvivalProbability,
)
from riskmlmc.estimators.adaptive.plan import Plan
from riskmlmc.estimators.base import Estimator
from riskmlmc.estimators.diagnostics import Convergence, diagnose
from riskmlmc.estimators.mimc import MIMC
from riskmlmc.estimators.ml2r import ML2R
from riskmlmc.estimators.mlmc import MLMC
from riskmlmc.estimators.mlqmc import MLQMC
from riskmlmc.estimators.monte_carlo import MonteCarlo
from riskmlmc.estimators.richardson_romberg import RichardsonRomberg
from riskmlmc.estimators.unbiased import UnbiasedMLMC
from riskmlmc.hierarchies.base import Hierarchy
from riskmlmc.hierarchies.multi_index import MultiIndexHierarchy
from riskmlmc.io.curves.eiopa import read_smith_wilson
from riskmlmc.io.curves.read import read_curve
from riskmlmc.io.external.run import ExternalRun
from riskmlmc.io.external.status import ExternalStatus
from riskmlmc.io.life.products import read_by_policy_year, read_premium_table
from riskmlmc.io.life.read import read_generational_table, read_improvement_scale, read_life_table
from riskmlmc.io.markets.benchmark import BenchmarkStudy, read_benchmark_study
from riskmlmc.io.markets.matrices import read_correlation, read_transitions
from riskmlmc.io.markets.quotes import read_quotes
from riskmlmc.io.output import load_result, save_result, save_table
from riskmlmc.io.policies.cohorts import read_cohorts
from riskmlmc.io.policies.read import read_policies
from riskmlmc.io.run_file import read_run_file
from riskmlmc.io.tables.account import FileAccount, file_accounts
from riskmlmc.market.curve import Curve
from riskmlmc.market.extrapolation import SmithWilson, extrapolate
from riskmlmc.market.generational import GenerationalTable, ImprovementScale
from riskmlmc.market.life_table import LifeTable
from riskmlmc.market.transitions import TransitionMatrix
from riskmlmc.market.volatility import VolCurve
from riskmlmc.models.base import Model
from riskmlmc.models.economy.correlation import CorrelationError
from riskmlmc.models.economy.economy import Economy
from riskmlmc.models.economy.factors import ExchangeRate, Index, Inflation, Rates, Spread
from riskmlmc.models.equity.black_scholes import BlackScholes
from riskmlmc.models.equity.heston import Heston
from riskmlmc.models.equity.multi_black_scholes import MultiBlackScholes
from riskmlmc.models.jumps.merton import Merton
from riskmlmc.models.jumps.normal_inverse_gaussian import NormalInverseGaussian
from riskmlmc.models.jumps.tempered import CGMY, Levy
from riskmlmc.models.jumps.variance_gamma import VarianceGamma
from riskmlmc.models.life.assumptions import life_marginals
from riskmlmc.models.life.lee_carter import LeeCarter
from riskmlmc.models.observables import BondPrice, Discount, FxRate, IndexLevel, ShortRate
from riskmlmc.models.rates.cir import CIR
from riskmlmc.models.rates.hull_white import HullWhiteEquity
from riskmlmc.models.rates.vasicek import Vasicek, VasicekEquity
from riskmlmc.models.real_world.credit import CreditEvents
from riskmlmc.models.real_world.real_world import RealWorld
from riskmlmc.models.sde import SDE
from riskmlmc.payoffs.assets.holdings import Cash, Equity
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.custom import CustomPayoff
from riskmlmc.payoffs.life.annuity import Annuity
from riskmlmc.payoffs.life.assurance import Assurance
from riskmlmc.payoffs.life.expenses import Expenses
from riskmlmc.payoffs.life.participating import Participating
from riskmlmc.payoffs.life.premiums import PremiumTable
from riskmlmc.payoffs.life.profit_sharing import ProfitSharing
from riskmlmc.payoffs.life.unit_linked import UnitLinked
from riskmlmc.payoffs.life.with_profits.fund import Cohort, WithProfitsFund
from riskmlmc.payoffs.options.asian import Asian
from riskmlmc.payoffs.options.barrier import Barrier
from riskmlmc.payoffs.options.basket import Basket
from riskmlmc.payoffs.options.bermudan import Bermudan
from riskmlmc.payoffs.options.european import Digital, European
from riskmlmc.payoffs.options.lookback import Lookback
from riskmlmc.payoffs.portfolio import Portfolio, Position
from riskmlmc.payoffs.rates.bonds import (
    CouponBond,
    FloatingRateBond,
    InflationLinkedBond,
    ZeroCouponBond,
)
from riskmlmc.payoffs.rates.caps import Cap, Floor
from riskmlmc.payoffs.rates.swaps import CurrencyForward, Swap
from riskmlmc.payoffs.rates.swaption import Swaption
from riskmlmc.pricing.exercise.result import BoundedResult
from riskmlmc.pricing.greeks.greek import Greek
from riskmlmc.pricing.price import price
from riskmlmc.pricing.problem import Pricing
from riskmlmc.problems.credit_pool import CreditPool
from riskmlmc.problems.distribution import Density, DistributionFunction
from riskmlmc.problems.feynman_kac import FeynmanKac
from riskmlmc.problems.parametric import Parametric
from riskmlmc.problems.tranches import TrancheLoss, tranche_spreads
from riskmlmc.report.page import report_page
from riskmlmc.risk.approximations import ExtremeValue, GaussianApproximation, LeastSquares
from riskmlmc.risk.nested_expectation import NestedExpectation
from riskmlmc.risk.nested_risk import NestedRisk
from riskmlmc.risk.proxy.loss_proxy import LossProxy
from riskmlmc.risk.result import Assumption, LossDistribution, RiskResult
from riskmlmc.risk.search.robbins_monro import RobbinsMonro
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.runs.progress import Progress
from riskmlmc.runs.result import Result
from riskmlmc.schemes.base import Scheme
from riskmlmc.schemes.euler import Euler
from riskmlmc.schemes.exact import Exact
from riskmlmc.schemes.gamma_expansion import GammaExpansion
from riskmlmc.schemes.jump_cutoff import JumpCutoff
from riskmlmc.schemes.milstein import Milstein
from riskmlmc.schemes.quadratic_exponential import QuadraticExponential
from riskmlmc.solvency.evidence import Evidence, gather_evidence
from riskmlmc.solvency.expected_flows import cash_flows
from riskmlmc.solvency.factors import factor_contributions
from riskmlmc.solvency.liabilities import best_estimate, leakage_test
from riskmlmc.solvency.martingale import martingale_test
from riskmlmc.solvency.scenario_sets import real_world_scenarios, risk_neutral_scenarios
from riskmlmc.solvency.sensitivities import sensitivities
from riskmlmc.solvency.standalone import standalone_scrs
from riskmlmc.solvency.standard_formula import Shocks, standard_formula
from riskmlmc.solvency.tail import critical_scenarios, shortfall_contributions

released.answer_to_stored_names()

__all__ = [
    "CGMY",
    "CIR",
    "CPU",
    "CUDA",
    "MIMC",
    "ML2R",
    "MLMC",
    "MLQMC",
    "SDE",
    "Annuity",
    "AntitheticTwin",
    "Asian",
    "Assumption",
    "Assurance",
    "Backend",
    "Barrier",
    "Basket",
    "BenchmarkStudy",
    "Bermudan",
    "BlackScholes",
    "BondPrice",
    "BoundedResult",
    "BrownianBridge",
    "Calibration",
    "Cap",
    "Cash",
    "ChangeOfMeasure",
    "Cohort",
    "ConditionalExpectation",
    "ContinuityShift",
    "Convergence",
    "CorrelationError",
    "Coupling",
    "CouponBond",
    "CreditEvents",
    "CreditPool",
    "CurrencyForward",
    "Curve",
    "CustomPayoff",
    "Dask",
    "Density",
    "Digital",
    "Discount",
    "DistributionFunction",
    "Economy",
    "Equity",
    "Estimator",
    "Euler",
    "European",
    "Evidence",
    "Exact",
    "ExchangeRate",
    "Expenses",
    "ExternalRun",
    "ExternalStatus",
    "ExtremeValue",
    "FeynmanKac",
    "FileAccount",
    "FloatingRateBond",
    "Floor",
    "FxRate",
    "GammaExpansion",
    "GaussianApproximation",
    "GenerationalTable",
    "Greek",
    "Heston",
    "Hierarchy",
    "HullWhiteEquity",
    "ImprovementScale",
    "Index",
    "IndexLevel",
    "Inflation",
    "InflationLinkedBond",
    "InputError",
    "JumpAdapted",
    "JumpCutoff",
    "LeastSquares",
    "LeeCarter",
    "Levy",
    "LifeTable",
    "Lookback",
    "LossDistribution",
    "LossProxy",
    "Merton",
    "Milstein",
    "Model",
    "MonteCarlo",
    "MultiBlackScholes",
    "MultiIndexHierarchy",
    "NestedExpectation",
    "NestedRisk",
    "NormalInverseGaussian",
    "Parametric",
    "Participating",
    "Payoff",
    "Plan",
    "Portfolio",
    "Position",
    "PremiumTable",
    "Pricing",
    "Processes",
    "ProfitSharing",
    "Progress",
    "QuadraticExponential",
    "Rates",
    "RealWorld",
    "Result",
    "RichardsonRomberg",
    "RiskResult",
    "RobbinsMonro",
    "Scheme",
    "SharedIncrements",
    "Shocks",
    "ShortRate",
    "SmithWilson",
    "Splitting",
    "Spread",
    "SurvivalProbability",
    "Swap",
    "Swaption",
    "TailFocus",
    "TrancheLoss",
    "TransitionMatrix",
    "UnbiasedMLMC",
    "UnitLinked",
    "VarianceGamma",
    "Vasicek",
    "VasicekEquity",
    "VolCurve",
    "WithProfitsFund",
    "ZeroCouponBond",
    "best_estimate",
    "calibrate_heston",
    "calibrate_index",
    "calibrate_rates",
    "cash_flows",
    "critical_scenarios",
    "diagnose",
    "extrapolate",
    "factor_contributions",
    "file_accounts",
    "gather_evidence",
    "leakage_test",
    "life_marginals",
    "load_result",
    "martingale_test",
    "price",
    "read_benchmark_study",
    "read_by_policy_year",
    "read_cohorts",
    "read_correlation",
    "read_curve",
    "read_generational_table",
    "read_improvement_scale",
    "read_life_table",
    "read_policies",
    "read_premium_table",
    "read_quotes",
    "read_run_file",
    "read_smith_wilson",
    "read_transitions",
    "real_world_scenarios",
    "report_page",
    "risk_neutral_scenarios",
    "save_result",
    "save_table",
    "sensitivities",
    "shortfall_contributions",
    "standalone_scrs",
    "standard_formula",
    "tranche_spreads",
]
