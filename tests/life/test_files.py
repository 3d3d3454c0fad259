"""Life products from files."""

from dataclasses import replace

import pytest

import riskmlmc as rm
from riskmlmc.cli import main
from riskmlmc.io.large_example import write_large_example
from tests.life.books import COSTS, FUND
from tests.life.plain import TABLE

LIVES = {"male": TABLE, "female": TABLE.scaled(0.7)}


def test_rows_take_their_products_assumptions_and_their_own_steps(write):
    path = write(
        "Product;Age at entry;Policy term;Duration (months);Sum assured;Annual premium;Fund value\n"
        "T1;40;10;31;100000;;\n"
        "t1 ;41;10;-4;50000;120,5;\n"
        "WL;50;999;18;20000;700;\n"
        "UL;30;20;20;;5000;6000\n"
    )
    products = {
        "T1": {"contract": "Assurance", "frequency": 12, "lapse_rate": [0.1, 0.05]},
        "WL": {"contract": "Assurance", "expenses": {"maintenance": 9}},
        "UL": {"contract": "UnitLinked", "frequency": 4, "premium_type": "single"},
    }
    rates, usual = rm.PremiumTable({(40, 10): 0.002}), {"expenses": COSTS}
    book = rm.read_policies(
        path, products=products, life_table=TABLE, premium_table=rates, defaults=usual
    )
    term = rm.Assurance(
        1e5, 89 / 12, 42, TABLE, 200, 0, [0.1, 0.05], 1, 12, COSTS, duration=31 / 12
    )
    assert list(book) == [
        term,
        replace(term, sum_assured=5e4, term=10, age=41, premium=120.5, duration=-1 / 3),
        rm.Assurance(2e4, None, 52, TABLE, 700, duration=2, expenses=rm.Expenses(maintenance=9)),
        rm.UnitLinked(
            *(6e3, 18.25),
            age=31,
            life_table=TABLE,
            duration=1.75,
            frequency=4,
            single_premium=5e3,
            expenses=COSTS,
        ),
    ]
    del products["WL"]
    with pytest.raises(rm.InputError, match="row 4, column 'Product': products has no 'WL'"):
        rm.read_policies(path, products=products, life_table=TABLE, premium_table=rates)


def test_dates_give_the_age_at_the_last_anniversary_and_future_business_is_asked_for(write):
    path = write(
        "birth date,issue date,maturity date,sum assured,premium,maintenance expense\n"
        "1980-03-31,2020-03-31,2040-03-31,1000,10,5\n"
        "1986-06-30,2026-06-30,2036-06-30,1000,10,7\n"
    )
    options = {"valuation_date": "2025-12-31", "life_table": TABLE, "defaults": {"frequency": 12}}
    with pytest.raises(rm.InputError, match=r"row 3.*future_business=True"):
        rm.read_policies(path, "Assurance", **options)
    book = rm.read_policies(path, "Assurance", future_business=True, **options)
    found = [(own.age, own.duration, own.term, own.expenses.maintenance) for own in book]
    assert found == [(45, 5.75, 14.25, 5), (40, -0.5, 10, 7)]


def test_a_second_life_has_its_own_table(write):
    path = write(
        "annual payment,age,sex,in advance,spouse age,spouse sex,reversion\n"
        "1,70,M,yes,66,F,60%\n1,70,F,no,,,\n"
    )
    joint, single = rm.read_policies(path, "Annuity", life_table=LIVES)
    second = {"second_age": 66, "second_life_table": LIVES["female"], "reversion": 0.6}
    assert joint == rm.Annuity(1, 70, TABLE, in_advance=True, **second)
    assert single == rm.Annuity(1, 70, LIVES["female"])
    with pytest.raises(rm.InputError, match="second_sex must be one of"):
        rm.read_policies(path, "Annuity", life_table=LIVES, ignore=["spouse sex"])


def test_a_savings_policys_bare_premium_is_not_taken_for_a_regular_one(write):
    path = write("account_value,term,premium\n100,5,90\n")
    with pytest.warns(UserWarning, match="not used: 'premium'.*premium_type"):
        assert list(rm.read_policies(path, "UnitLinked")) == [rm.UnitLinked(100, 5)]
    (regular,) = rm.read_policies(path, "UnitLinked", defaults={"premium_type": "regular"})
    assert regular.premium == 90


@pytest.mark.parametrize(
    "text",
    [
        "age at entry,term,rate\n40,10,0.0015\n,20,0.0025\n41,10,0.0016\n",
        "Age;Term (months);Rate (per mille)\n40;120;1,5\n40;240;2,5\n41;120;1,6\n",
        "Entry age,10,20Y\n40,0.15%,0.25%\n41,0.16%,\n",
    ],
)
def test_premium_tables(write, text):
    expected = {(40, 10): 0.0015, (40, 20): 0.0025, (41, 10): 0.0016}
    assert dict(rm.read_premium_table(write(text)).rates) == pytest.approx(expected)


def test_doubtful_product_tables_are_refused(write):
    with pytest.raises(rm.InputError, match="Give unit="):
        rm.read_premium_table(write("age,10,20\n40,1.5,2.5\n41,1.6,2.7\n"))
    with pytest.raises(rm.InputError, match="same age and term"):
        rm.read_premium_table(write("age,term,rate\n40,10,0.001\n40,10,0.002\n"))
    with pytest.raises(rm.InputError, match="no row for the policy year 2"):
        rm.read_by_policy_year(write("year,lapse\n1,0.1\n3,0.05\n"))
    with pytest.raises(rm.InputError, match="Give column= one of A, B"):
        rm.read_by_policy_year(write("year,A,B\n1,0.1,0.2\n2,0.05,0.1\n"))


TODAY = {"valuation_date": "2025-12-31", "life_table": TABLE}
RATES = rm.PremiumTable({(39, 20): 0.001, (40, 20): 0.002, (41, 20): 0.003, (40, None): 0.015})


@pytest.mark.parametrize(("frequency", "issued"), [(1, "2025-09-01"), (12, "2025-12-30")])
def test_a_policy_that_was_just_issued_is_not_sold_again(write, frequency, issued):
    path = write(f"payment,age,single premium,issue date\n1000,70,13000,{issued}\n")
    book = rm.read_policies(path, "Annuity", defaults={"frequency": frequency}, **TODAY)
    assert not rm.cash_flows(book, rm.BlackScholes(1, 0, 0))["premiums"].any()


@pytest.mark.parametrize(
    "text",
    [
        "entry age,age,policy term,issue date\n40,44,20,2021-06-01\n40,60,20,2006-03-01\n",
        "birth date,maturity date,issue date\n1980-02-01,2040-07-01,2020-07-01\n",
    ],
)
def test_a_tabled_premium_is_that_of_the_issue_however_times_are_rounded(write, text):
    options = {"premium_table": RATES, "defaults": {"sum_assured": 1e5}}
    book = rm.read_policies(write(text), "Assurance", **options, **TODAY)
    assert {own.premium for own in book} == {200}


def test_a_single_premium_is_never_also_a_regular_one(write):
    options = {"premium_table": RATES, "life_table": TABLE}
    path = write(
        "product,age,term,sum assured,premium\nS,40,20,1e5,3000\nS,40,20,1e5,\nR,40,20,1e5,\n"
    )
    products = {"S": {"premium_type": "single"}, "R": {}}
    book = rm.read_policies(path, "Assurance", products=products, **options)
    assert [(p.single_premium, p.premium) for p in book] == [(3000, 0), (200, 0), (0, 200)]
    path = write("age,term,sum assured,single premium\n40,20,1e5,3000\n40,20,1e5,\n")
    book = rm.read_policies(path, "Assurance", **options)
    assert [(p.single_premium, p.premium) for p in book] == [(3000, 0), (0, 200)]


def test_terms_from_the_issue(write):
    path = write("product,age,duration,sum assured,premium,premium term\nT,50,10,1000,9,15\n")
    options = {"products": {"T": {"original_term": 20}}, "life_table": TABLE}
    with pytest.raises(rm.InputError, match="original_premium_term"):
        rm.read_policies(path, "Assurance", **options)
    columns = {"original_premium_term": "premium term"}
    (policy,) = rm.read_policies(path, "Assurance", columns=columns, **options)
    assert (policy.term, policy.premium_term) == (10, 5)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("account value,term,premium,load\n9,5,90,0.1\n", {}, "Give a premium_type"),
        (
            "plan,account value,term\nA,9,5\n",
            {"products": {"A": {"indexation": 0.1}}},
            "has no index",
        ),
        (
            "account value,term,Monatsbeitrag\n9,5,1\n",
            {"columns": {"premium": "Monatsbeitrag"}},
            "month",
        ),
    ],
)
def test_what_would_be_lost_or_misread_is_refused(write, text, options, message):
    with pytest.raises(rm.InputError, match=message):
        rm.read_policies(write(text), "UnitLinked", **options)


def test_an_instalment_is_doubted_and_words_are_read(write):
    path = write("pension,frequency,age,term,second age\n1000,Monthly,70,life,0\n")
    with pytest.warns(UserWarning, match="amount of a whole year"):
        book = rm.read_policies(path, "Annuity", life_table=TABLE)
    assert list(book) == [rm.Annuity(1000, 70, TABLE, frequency=12)]


def test_bands_of_policy_years_and_units_in_titles(write):
    path = write("year,lapse\n1,10%\n2-3,5%\nThereafter,2%\n")
    assert rm.read_by_policy_year(path) == (0.1, 0.05, 0.05, 0.02)
    with pytest.raises(rm.InputError, match="a title gives column 'lapse' a unit"):
        rm.read_by_policy_year(write("Lapse rates in %\nyear,lapse\n1,0.9\n2,0.5\n"))
    with pytest.raises(rm.InputError, match="as unit="):
        rm.read_premium_table(write("Premium rates (per mille)\nage,rate\n40,0.1\n41,0.2\n"))
    with pytest.raises(rm.InputError, match="frequency="):
        rm.read_premium_table(write("age,Monthly rate\n40,0.1\n41,0.2\n"), unit="per mille")
    with pytest.raises(rm.InputError, match="no rate for an entry at age 40 and a term of 15"):
        RATES.premium(1000, 40, 15)


def test_the_command_writes_the_flows_and_prints_the_best_estimate(write, tmp_path, capsys):
    text = """market = {model = "BlackScholes", spot = 1, rate = 0, vol = 0.1}
        positions = [{contract = "Assurance", sum_assured = 0, term = 2, premium = 30}]"""
    assert main(["flows", str(write(text, "run.toml")), "--output", str(tmp_path / "f.csv")]) == 0
    assert "best estimate        -60.00" in capsys.readouterr().out
    assert (tmp_path / "f.csv").read_text(encoding="utf-8-sig").startswith("time,premiums,claims")


def test_a_run_file_with_a_fund_tables_and_life_risks(write):
    write("reserve,guaranteed rate,term\n400,2.5%,12\n350,1%,20\n250,0%,30\nTotal\n", "cohorts.csv")
    write("Policy year,Lapses\n1,10%\n2+,5%\n", "lapses.csv")
    fields = {n: v for n, v in vars(FUND).items() if isinstance(v, int | float)}
    text = f"""
        market = {{model = "BlackScholes", spot = 1, rate = 0.02, vol = 0.1}}
        life_risks = {{lapse = 0.5, mass_lapse = 0.4}}
        [[positions]]
        contract = "Assurance"
        sum_assured = 0
        term = 5
        lapse_rate = {{file = "lapses.csv"}}
        expenses = {{maintenance = 3, commission = [0.5, 0]}}
        [[positions]]
        contract = "WithProfitsFund"
        cohorts = "cohorts.csv"
        {chr(10).join(f"{name} = {value}" for name, value in fields.items())}
    """
    with pytest.warns(UserWarning, match="left out row 5"):
        run = rm.read_run_file(write(text, "run.toml"))
    policy = rm.Assurance(0, 5, lapse_rate=[0.1, 0.05], expenses=rm.Expenses(0, 3, 0, [0.5, 0]))
    assert list(run.portfolio) == [policy, FUND]
    assert run.risk.loss.risk_factors[-2:] == ("lapse", "mass lapse")
    assert set(run.digests) == {"run.toml", "cohorts.csv", "lapses.csv"}


def test_the_large_example_is_written_the_same_each_time_and_reads_without_a_warning(tmp_path):
    assert main(["init", "--example", "large", str(tmp_path / "full")]) == 0
    rows = {own.stem: own.read_text().count("\n") - 1 for own in tmp_path.glob("full/*.csv")}
    policies = "assurances", "annuities", "unit_linked", "savings", "cohorts"
    assert (sum(map(rows.get, policies)), rows["assets"]) == (100_000, 5000)
    one, other = (write_large_example(tmp_path / name, 100, 60) for name in "ab")
    for own in one.parent.iterdir():
        assert own.read_bytes() == other.with_name(own.name).read_bytes()
    loss = rm.read_run_file(one).risk.loss
    assert len(loss.risk_factors) == 33
    assert len({type(own) for own, _ in loss.portfolio.holdings()}) >= 11
