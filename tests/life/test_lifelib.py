"""Two of lifelib's models (version 0.17.6), against the flows that it gives for them."""

import numpy as np
import pandas as pd
import pytest

import riskmlmc as rm
from benchmarks.lifelib_models import basic_term, cash_value, monthly, on_one_path

STILL = rm.BlackScholes(1, 0, 0)


def discounted(flows, folder):
    """As lifelib does it: each month at the spot rate of its whole years."""
    spots = pd.read_excel(folder / "disc_rate_ann.xlsx", engine="openpyxl")["zero_spot"].to_numpy()
    months = np.arange(len(flows))
    return (1 + spots[months // 12]) ** (-months / 12) @ np.asarray(flows)


def test_basic_term_month_by_month(real_files):
    folder = real_files / "lifelib" / "BasicTerm_ME"
    book, theirs = basic_term(folder), pd.read_csv(folder / "cash_flows.csv", index_col=0)
    ours = monthly(rm.cash_flows(book, STILL), len(theirs))
    assert len(book) == 10_000
    np.testing.assert_allclose(ours, theirs[ours.columns], rtol=1e-9)
    totals = 3_663_687_338.73, 3_109_964_287.86, 255_252_996.89, 92_053_097.19
    assert ours.sum().tolist() == pytest.approx(totals, rel=1e-9)
    values = 3_444_084_588.30, 2_896_704_750.30, 241_121_193.05, 91_112_512.89
    assert discounted(ours, folder) == pytest.approx(values, rel=1e-9)


def margins(policy, returns, at_end):
    """The insurer's flow of each month. lifelib takes the fee at the start and lets leavers go in
    the middle, even in the last month. With `at_end` all that happens at the end instead."""
    count, account, months = policy.count, 0.0, 12 * (policy.term or 115 - policy.age)
    fee, cover, flows = 0.01 / 12, policy.death_guarantee, np.zeros(len(returns))
    rates = policy.life_table.q(policy.age + np.arange(months) // 12, np.arange(months) // 12)
    for t, q in enumerate(1 - (1 - rates) ** (1 / 12)):
        premium, year = policy.premium / 12 + policy.single_premium * (t == 0), t // 12
        account += (1 - policy.load) * premium
        taken = 1.1 * q * max(cover - account, 0) + (0 if at_end else fee * account)
        costs = 5000 * (t == 0) + 500 / 12 * 1.01 ** (t / 12)
        flows[t] += count * ((policy.load - 0.05) * premium + taken - costs)
        gain = (account - taken) * returns[t]
        leavers = account = account - taken + gain
        if at_end:
            flows[t + 1] += count * fee * account
            leavers = account = account * (1 - fee)
        else:
            leavers = account - gain / 2
        lapses = 1 - (1 - max(0.1 - 0.02 * year, 0.02)) ** (1 / 12)
        lapsed = count * (1 - q) * lapses * (not at_end or t < months - 1)
        charges = np.atleast_1d(policy.surrender_charge)
        kept = lapsed * leavers * charges[min(year, len(charges) - 1)]
        flows[t + at_end] += kept - count * q * max(cover - leavers, 0)
        count -= count * q + lapsed
    return flows


def test_cash_value_differs_by_timing_alone(real_files):
    folder = real_files / "lifelib" / "CashValue_ME"
    book, theirs = cash_value(folder), pd.read_csv(folder / "cash_flows.csv", index_col=0)
    normals = pd.read_csv(folder / "std_norm_rand.csv")["std_norm_rand"].to_numpy()[: len(theirs)]
    returns = np.expm1((0.02 - 0.03**2 / 2) / 12 + 0.03 * normals / np.sqrt(12))
    as_theirs, as_ours = (
        sum(margins(p, returns, at_end) for p in book) for at_end in (False, True)
    )
    np.testing.assert_allclose(as_theirs, theirs["Net Cashflow"], rtol=1e-8, atol=1e-6)
    assert discounted(as_theirs, folder) == pytest.approx(17_646_884.92, rel=1e-9)

    table = rm.cash_flows(book, on_one_path(returns), paths=2)
    total = table["total"].to_numpy()
    np.testing.assert_allclose(
        np.pad(total, (0, len(returns)))[: len(returns)], as_ours, 1e-8, 1e-6
    )
    ours, same = monthly(table, len(theirs)), ["Premiums", "Expenses", "Commissions"]
    np.testing.assert_allclose(ours[same], theirs[same], rtol=1e-9, atol=1e-6)
    assert discounted(as_ours, folder) == pytest.approx(17_646_884.92, rel=0.002)
