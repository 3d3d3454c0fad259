"""
A fund with your own crediting rule
===================================

How a with-profits fund declares its rate is a decision of its board, and it moves both the value of
the guarantees and the SCR. This page replaces the usual rule by another, checks that nothing leaks,
and compares the two.
"""

# %%
# The fund
# --------
from dataclasses import replace

import matplotlib.pyplot as plt

import riskmlmc as rm

market = rm.HullWhiteEquity(rm.Curve.flat(0.03), 0.1, rate_vol=0.01, vol=0.18, correlation=0.2)
usual = rm.WithProfitsFund(
    [rm.Cohort(400, 0.025, term=8), rm.Cohort(600, 0.01, term=12)],
    profit_share=0.9,
    buffer=30,
    equity_share=0.15,
    equity_gain=0.1,
    bond_term=6,
    bond_coupon=0.03,
    exit_rate=0.04,
    exit_sensitivity=5,
    credited_rate=0.025,
)

# %%
# The rule
# --------
# This board keeps a buffer of 5% of the reserves against bad years. It credits what the pot has
# beyond that, but never lets the rate fall by more than half a point while the pot can pay.
# The function gets compiled, so it may use numbers, ``math`` and conditions.


def prudent_rate(fund):
    wanted = max(fund.affordable_rate - 0.05, fund.last_rate - 0.005)
    return min(wanted, fund.affordable_rate)


prudent = replace(usual, crediting_rule=prudent_rate)

# %%
# Nothing leaks
# -------------
# A rule moves money between the policyholders and the insurer. Together they must still get what
# the assets are worth.
print(rm.leakage_test(prudent, market, rel_rmse=5e-4, rng=1).round(1).to_string(index=False))

# %%
# What it changes
# ---------------
# A larger buffer pays for more of the guarantees, so the insurer pays in less often.
world = market.with_premia(equity=0.04)
for name, fund in {"usual": usual, "prudent": prudent}.items():
    time_value = rm.best_estimate(fund, market, rmse=0.3, rng=1)["value"]["time value"]
    result = rm.NestedRisk(fund, market, world).scr(rel_rmse=0.03, rng=1)
    print(
        f"{name:8} time value {time_value:4.1f}, capital {result.available_capital:4.1f}, "
        f"SCR {result.value:4.1f} +- {result.rmse:.1f}"
    )
    flows = rm.cash_flows(fund, market, rng=1)[1:]
    plt.errorbar(flows.index, flows["total"], 2 * flows["total_error"], label=name)
plt.xlabel("year")
plt.ylabel("the insurer's expected cash flow")
plt.legend()
