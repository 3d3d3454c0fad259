"""The rules of the manual, restated one policy and one step at a time, with none of its code."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd

import riskmlmc as rm

KINDS = ["premiums", "claims", "surrenders", "expenses", "commission", "fees", "total"]
AGES = np.arange(20, 106)
ULTIMATE = np.append(np.minimum(2e-4 * 1.1 ** (AGES[:-1] - 20), 0.9), 1)
TABLE = rm.LifeTable(AGES, ULTIMATE)
SELECT = rm.LifeTable(
    AGES, ULTIMATE, {x: [0.5 * ULTIMATE[x - 20], 0.8 * ULTIMATE[x - 19]] for x in range(20, 90)}
)


def of_year(figure, year):
    return figure[min(year, len(figure) - 1)] if isinstance(figure, tuple) else figure


def in_a_step(rate, frequency, multiple=1.0):
    return 1 - (1 - rate) ** (multiple / frequency)


class Walk:
    """A policy's steps. `index(t)` is the log of the multiple of mortality in year t."""

    def __init__(self, policy, index=None, lapse=0.0, expense=0.0, mass=0.0, horizon=1):
        self.policy, self.f, self.index = policy, policy.frequency, index or (lambda t: 0.0)
        self.lapse, self.expense, self.mass, self.horizon = lapse, expense, mass, horizon
        duration = policy.duration or 0
        self.start, self.elapsed = round(max(-duration, 0) * self.f), max(duration, 0)
        self.steps = round((110 if policy.term is None else policy.term) * self.f)
        self.is_new, self.flows = duration <= 0, defaultdict(lambda: dict.fromkeys(KINDS, 0.0))

    def time(self, step):
        return (self.start + step) / self.f

    def year(self, step):
        return math.floor(self.elapsed + step / self.f + 1e-9)

    def pay(self, step, kind, amount, insurers=None):
        row = self.flows[self.time(step)]
        row[kind] += amount
        row["total"] += amount if insurers is None else insurers

    def table_rate(self, step, age=None, table=None):
        table, age = table or self.policy.life_table, age or self.policy.age
        if table is None:
            return 0.0
        year = self.year(step)
        return table.q(age + year - self.year(0), None if self.policy.duration is None else year)

    def deaths(self, step, *life):
        multiple = np.exp(self.index(math.ceil(self.time(step + 1) - 1e-9)))
        return in_a_step(self.table_rate(step, *life), self.f, multiple)

    def lapses(self, step, rate):
        end = self.time(step + 1)
        share = in_a_step(rate, self.f, np.exp(self.lapse * (end >= self.horizon)))
        return 1 - (1 - share) * (1 - self.mass * (end >= self.horizon > self.time(step)))

    def premium(self, step):
        policy = self.policy
        term = getattr(policy, "premium_term", None)
        regular = getattr(policy, "premium", 0) * (term is None or step < round(term * self.f))
        return regular / self.f + policy.single_premium * (self.is_new and step == 0)

    def costs(self, step, count):
        own, time = self.policy.expenses, self.time(step)
        costs = own.maintenance / self.f * (1 + own.inflation) ** time
        costs += own.acquisition * (self.is_new and step == 0)
        self.pay(step, "expenses", -count * costs * np.exp(self.expense * (time >= self.horizon)))
        self.pay(
            step,
            "commission",
            -count * self.premium(step) * of_year(own.commission, self.year(step)),
        )


def assurance(policy, **basis):
    walk, count = Walk(policy, **basis), policy.count
    for step in range(walk.steps):
        year = walk.year(step)
        walk.pay(step, "premiums", count * walk.premium(step))
        walk.costs(step, count)
        died = count * walk.deaths(step)
        walk.pay(step + 1, "claims", -died * policy.sum_assured)
        count = count - died
        if step < walk.steps - 1:
            lapsed = count * walk.lapses(step, of_year(policy.lapse_rate, year))
            value = of_year(policy.surrender_value, year) * (
                1 - of_year(policy.surrender_charge, year)
            )
            walk.pay(step + 1, "surrenders", -lapsed * value)
            count = count - lapsed
    walk.pay(walk.steps, "claims", -count * policy.maturity_benefit)
    return walk.flows


def annuity(policy, **basis):
    walk, first, second = Walk(policy, **basis), 1.0, float(policy.second_age is not None)
    for step in range(walk.steps):
        each = policy.count * policy.payment / walk.f * (1 + policy.indexation) ** (step // walk.f)
        each *= step >= round(policy.deferral * walk.f)
        walk.pay(step, "premiums", policy.count * walk.premium(step))
        walk.costs(step, policy.count * (first + (1 - first) * second * (policy.reversion > 0)))
        before = first + (1 - first) * second * policy.reversion
        first = first * (1 - walk.deaths(step))
        if policy.second_age is not None:
            second = second * (1 - walk.deaths(step, policy.second_age, policy.second_life_table))
        after = first + (1 - first) * second * policy.reversion
        walk.pay(
            step + (not policy.in_advance),
            "claims",
            -each * (before if policy.in_advance else after),
        )
    return walk.flows


def unit_linked(policy, growth, **basis):
    """`growth(start, end)` is the account's between two times. It may be an array of paths."""
    walk, count, account = Walk(policy, **basis), policy.count, policy.account_value
    on_death, at_maturity = policy.death_guarantee, policy.maturity_guarantee
    for step in range(walk.steps):
        year, premium = walk.year(step), walk.premium(step)
        walk.pay(step, "premiums", count * premium, 0)
        walk.costs(step, count)
        account = account + (1 - policy.load) * premium
        cost = in_a_step(walk.table_rate(step), walk.f) * np.maximum(on_death - account, 0)
        charge = np.minimum(policy.cover_charge * cost, account)
        walk.pay(step, "fees", count * (policy.load * premium + charge))
        account = (account - charge) * growth(walk.time(step), walk.time(step + 1))
        fee = account * in_a_step(policy.fee, walk.f)
        walk.pay(step + 1, "fees", count * fee)
        account, rolled = account - fee, (1 + policy.roll_up) ** (1 / walk.f)
        on_death, at_maturity, died = (
            on_death * rolled,
            at_maturity * rolled,
            count * walk.deaths(step),
        )
        paid = np.maximum(on_death, account)
        walk.pay(step + 1, "claims", -died * paid, died * (account - paid))
        count = count - died
        if step == walk.steps - 1:
            paid = np.maximum(at_maturity, account)
            walk.pay(step + 1, "claims", -count * paid, count * (account - paid))
            break
        if policy.ratchet and walk.year(step + 1) > year:
            on_death, at_maturity = (
                np.maximum(g, account) * (g > 0) for g in (on_death, at_maturity)
            )
        rate, guarantee = of_year(policy.lapse_rate, year), np.maximum(on_death, at_maturity)
        if np.all(guarantee):
            rate = np.minimum(rate * (account / guarantee) ** policy.lapse_sensitivity, 1)
        lapsed, kept = (
            count * walk.lapses(step, rate),
            of_year(policy.surrender_charge, year) * account,
        )
        walk.pay(step + 1, "surrenders", -lapsed * (account - kept), lapsed * kept)
        count = count - lapsed
    return walk.flows


def flows(policy, growth=None, **basis):
    if isinstance(policy, rm.UnitLinked):
        return unit_linked(policy, growth, **basis)
    return (assurance if isinstance(policy, rm.Assurance) else annuity)(policy, **basis)


def value(policy, discount, growth=None, **basis):
    return sum(row["total"] * discount(t) for t, row in flows(policy, growth, **basis).items())


def assert_flows(table, policies, growth=None):
    frames = [pd.DataFrame(flows(own, growth)).T for own in policies]
    both = pd.concat([*frames, -table[KINDS]])
    gaps = both.groupby(both.index.round(6)).sum()
    assert abs(gaps).max().max() < 1e-10 * abs(table[KINDS]).max().max()


def fund(
    own, bond, growth, crediting=None, lapsing=None, buying=None, shock=lambda share, t: share
):
    """The insurer's flow of each year. `bond(t, n)` is the price at t of 1 due n years later."""
    reserves = [float(c.reserve) for c in own.cohorts]
    buffer, rate, term, flows = own.buffer, own.credited_rate, own.bond_term, []
    book_equity = own.equity_share * (sum(reserves) + buffer)
    equity, deposit = book_equity * (1 + own.equity_gain), 0.0
    ladder = [((sum(reserves) + buffer - book_equity) / term, own.bond_coupon)] * term
    last = max(c.term for c in own.cohorts)
    for t in range(1, last + 1):
        prices = [bond(t, n) for n in range(1, term + 1)]
        y = (1 - prices[-1]) / sum(prices)
        equity, income = equity * growth(t - 1, t), deposit + sum(n * c for n, c in ladder)
        (cash, _), *ladder = ladder
        bonds = sum(n * (prices[i] + c * sum(prices[: i + 1])) for i, (n, c) in enumerate(ladder))
        book, income, left = sum(reserves) + buffer, income - own.expense_rate * sum(reserves), 0.0
        for j, c in enumerate(own.cohorts):
            gap = np.maximum(y - np.maximum(rate, c.guaranteed_rate) - 0.01, 0)
            share = lapsing(c.term - t) if lapsing else own.exit_rate + own.exit_sensitivity * gap
            gone = reserves[j] * (shock(np.minimum(share, 1), t) if t < c.term else 1.0)
            reserves[j], left, income = (
                reserves[j] - gone,
                left + gone,
                income - gone * c.guaranteed_rate,
            )
        sold = 1.0 if t == last else left / book
        income = income + sold * (equity + bonds + cash - book)
        equity, book_equity, bonds, cash = (
            (1 - sold) * x for x in (equity, book_equity, bonds, cash)
        )
        ladder, gain = [((1 - sold) * n, c) for n, c in ladder], equity - book_equity
        realised = np.where(gain > 0, own.realised_share * gain, gain)
        equity, income = equity - realised, income + realised
        pot = buffer + own.profit_share * np.maximum(income, 0)
        if t == last:
            return [*flows, income - own.profit_share * np.maximum(income, 0)]
        most = pot / np.maximum(sum(reserves), 1e-300)
        rate = crediting(rate, y) if crediting else np.minimum(np.maximum(y, most / 8), most)
        credits = [
            v * np.maximum(c.guaranteed_rate, rate)
            for v, c in zip(reserves, own.cohorts, strict=True)
        ]
        reserves = [v + more for v, more in zip(reserves, credits, strict=True)]
        retained = sum(credits) + np.maximum(pot - sum(credits), 0) - buffer
        buffer, cash = np.maximum(pot - sum(credits), 0), cash + retained
        flows.append(income - retained)
        lacking = own.equity_share * (equity + bonds + cash) - equity
        bought = np.clip(buying(t, equity) if buying else np.maximum(lacking, 0), -equity, cash)
        gain = np.maximum(-bought, 0) * (1 - book_equity / np.maximum(equity, 1e-300))
        equity, book_equity, deposit = (
            equity + bought,
            book_equity + bought + gain,
            gain / prices[0],
        )
        ladder.append((cash - bought - gain, y))
