"""
Reconciling with lifelib
========================

Before an SCR is trusted, the cash flows under it have to match those of a model that is already
known. This page takes BasicTerm_ME from `lifelib <https://lifelib.io>`_, with its 10,000 model
points, and compares the two month by month. It needs ``pip install lifelib modelx``.
"""

# %%
# lifelib's own projection
# ------------------------
import warnings
from pathlib import Path

import lifelib
import matplotlib.pyplot as plt
import modelx

import riskmlmc as rm

folder = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_ME"
with warnings.catch_warnings(action="ignore"):
    theirs = modelx.read_model(folder).Projection.result_cf()

# %%
# The same book from the same files
# ---------------------------------
# The model points are known by their columns. The lapses and the expenses are in lifelib's
# formulas and in no file, so they are given here. Commission is the whole of the first year's
# premiums.
book = rm.read_policies(
    folder / "model_point_table.xlsx",
    life_table=rm.read_life_table(folder / "mort_table.xlsx", select_by="attained age"),
    premium_table=rm.read_premium_table(folder / "premium_table.xlsx", frequency=12, decimals=2),
    defaults={
        "lapse_rate": [0.1, 0.08, 0.06, 0.04, 0.02],
        "expenses": rm.Expenses(acquisition=300, maintenance=60, inflation=0.01, commission=[1, 0]),
    },
    ignore=["sex"],
)
market = rm.HullWhiteEquity(rm.read_curve(folder / "disc_rate_ann.xlsx"), 0.1, 0.008, 0.0, 0.0)
flows = rm.cash_flows(book, market)
print(flows[["premiums", "claims", "expenses", "commission"]].head(3).round())

# %%
# Month by month
# --------------
# lifelib shows outgo as positive, and puts a month's claims at its start, where they are paid at
# its end here.
ours = flows.reset_index(drop=True).reindex(range(len(theirs) + 1), fill_value=0.0)
pairs = {
    "Premiums": ours["premiums"],
    "Claims": -ours["claims"].shift(-1),
    "Expenses": -ours["expenses"],
    "Commissions": -ours["commission"],
}
for name, own in pairs.items():
    gap = (own - theirs[name]).abs().max()
    print(f"{name:12} {own.sum():18,.2f} {theirs[name].sum():18,.2f}   largest gap {gap:.0e}")
    plt.plot(own.index / 12, own / 1e6, label=name)
    plt.plot(theirs.index[::12] / 12, theirs[name][::12] / 1e6, "k.")
plt.xlabel("years")
plt.ylabel("millions a month (dots are lifelib's)")
plt.legend()

# %%
# From the flows to the SCR
# -------------------------
# Present values differ a little from lifelib's, which discounts a month at the spot rate of its
# whole years, and claims from the month's start. None of these flows depends on the market, so the
# SCR needs no inner path.
print(rm.best_estimate(book, market, rel_rmse=1e-4).round())

model = rm.LeeCarter(market, vol=0.02)
world = rm.RealWorld(model, rm.life_marginals(lapse=0.5, expense=0.1, mass_lapse=0.4))
result = rm.NestedRisk(book, model, world).scr(rel_rmse=0.01, rng=1)
print(f"SCR {result.value:,.0f} +- {result.rmse:,.0f}")
