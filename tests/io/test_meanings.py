"""Policy files are read by what they mean, and each cell is accounted for."""

import datetime
import io

import pandas as pd
import pytest

import riskmlmc as rm
from riskmlmc.io.policies.in_bulk import Builder, as_objects
from riskmlmc.io.tables import sheets

TODAY = {"valuation_date": "2025-12-31"}
LIVES = rm.LifeTable(range(111), [0.01] * 110 + [1])


def read(path, contract="UnitLinked", **options):
    return list(rm.read_policies(path, contract, **options))


@pytest.mark.parametrize(
    "content",
    [
        "Term (months),Account value (000s),no_of_policies,Lapse %\n24,100,3,5\n",
        "Restlaufzeit in Jahren;Fondsguthaben TEUR;Anzahl;Stornoquote (%)\n2;100;3;5\n",
        "Durée restante (jours);Encours (M€);Nombre de contrats;Taux de rachat\n730;0,1;3;5 %\n",
        "term,AccountValue,policies,lapse_rate\nyears,EUR k,,bp\n2,100,3,500\n",
        'term,fund_value,count,lapse,GMAB\n2Y,"$100,000.00",3,0.05,$ -\nSource: the admin system\n',
    ],
)
def test_headers_in_three_languages_with_their_units(write, content):
    assert read(write(content)) == [rm.UnitLinked(100_000, 2, lapse_rate=0.05, count=3)]


def test_accounting_formats(write):
    path = write('id,amount\nA,$(20.00)\nB,"($1,020.50)"\nC,5-\nD,-\n')
    assert [own.amount for own in read(path, "Cash", totals=[])] == [-20, -1020.5, -5, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Amounts in EUR thousands\nterm,account_value\n5,100\n", "title.*units="),
        ("term,account_value,fee (EUR)\n5,100,1\n", "in EUR, which fee is not"),
        ("term,account_value,fee (monthly)\n5,100,0.001\n", "per month.*units="),
        ("term,account_value\n5,100\nNote: amounts in EUR thousands\n", "note.*units="),
        ("term,account_value,GMAB\n,EUR thousands,\n5,100,90\n", "'GMAB' has no unit"),
        ("term,account_value,ccy\n5,100,TEUR\n", "has a scale.*units="),
        ("term,account_value,GMDB\n5,100,1\n5,100,0\n", "like a flag"),
        ("term,account_value (€/m)\n5,100\n", "per month"),
        ("term,account_value\n5%,100\n", "'5%' is not a time"),
        ("term,fund value,account balance\n5,1,2\n", "columns={'account_value'"),
        ("term,Wealth\n5,100\n", "needs account_value.*columns=.*Wealth"),
        ("term,account_value\n5,€100\n5,£100\n", "different currencies"),
        ("term,account_value,ccy\n5,100,EUR\n5,100,usd\n", "different currencies.*where="),
        ("term,account_value (EUR),GMAB (USD)\n5,100,90\n", "different currencies"),
        ("term,account_value,segment\n5,100,#NV\n", "holds the error #NV"),
    ],
)
def test_what_is_in_doubt_is_refused(write, content, message):
    with pytest.raises(rm.InputError, match=message):
        read(write(content))


def test_the_options_that_settle_those(write):
    path = write("In 000s\nterm,account_value,fee (monthly),ccy\n5,100,0.001,EUR\n5,1,0,USD\n")
    options = {"units": {"account_value": "thousands", "fee": 12}, "where": {"ccy": "EUR"}}
    assert read(path, **options) == [rm.UnitLinked(100_000, 5, fee=0.012)]


def test_every_unused_column_is_named(write):
    path = write("term,account_value,annual_premium,expense,blank\n10,100,12,1,\n")
    with pytest.warns(UserWarning, match="not used: 'annual_premium', 'expense'. Map") as caught:
        read(path)
    assert caught[0].filename == __file__
    read(path, ignore=["annual_premium", "expense"])
    with pytest.warns(UserWarning, match="'market value' is not used in row 3"):
        read(
            write("contract,market value,notional,maturity\nCash,5,,\nZeroCouponBond,9,10,2\n"),
            None,
        )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1000, 10, "#N/A"], r"cell C3\): the cell holds the error #N/A"),
        (["#REF!"] * 3, r"cell A3\): the cell holds the error #REF!"),
        ([1000, 10, "=A3*0.9"], r"cell C3\): the formula has no value"),
    ],
)
def test_a_workbooks_errors_are_not_filled_by_defaults(workbook, row, message):
    path = workbook([["account_value", "term", "maturity_guarantee"], [1000, 10, 900], row])
    with pytest.raises(rm.InputError, match=message):
        read(path, defaults={"maturity_guarantee": 0})


def test_a_market_value_is_not_multiplied_by_its_quantity(write):
    path = write("ISIN,Quantity,Market value\nGB01,1000,4500\n")
    with pytest.raises(rm.InputError, match=r"whole holding.*ignore=\['Quantity'\]"):
        read(path, "Equity")
    assert read(path, "Equity", ignore="Quantity") == [rm.Equity(4500)]
    with rm.file_accounts() as accounts:
        read(path, "Equity", columns={"quantity": "Quantity"})
    assert "value times count and quantity sums to 4,500,000" in accounts[0].notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("term,account_value,AMC\n5,100,0.75\n", "read as 75%"),
        ("term,account_value (000s),GMAB\n5,100,90\n", "'GMAB' none"),
        ("term,account_value (gross)\n5,100\n", "'gross'.*no unit"),
        ("id,term,account_value\nA1,10,100\nA2,12,250\nAverage,11,175\n", "left out row 4"),
        ("id,term,account_value\nA1,10,100\ndavon UK,10,40\n", "left out row 3"),
    ],
)
def test_what_is_unlikely_gives_a_warning(write, content, message):
    with pytest.warns(UserWarning, match=message):
        read(write(content))


def test_a_heading_that_is_its_groups_sum_gives_a_warning(write):
    path = write("name,value\nEquities,1450\nBP,1000\nShell,450\nCash,70\n")
    with pytest.warns(UserWarning, match="row 2 is the sum of 2 others"):
        read(path, "Equity")


def test_a_workbooks_number_formats_give_units(workbook):
    rows = [["Fund value (£000)", "term", "fee", "GMAB"], [250_000, 36, 0.75, 200]]
    formats = {"A2": "#,##0,", "B2": '0 "months"', "C2": '0.00"%"', "D2": '0 "k£"'}
    path = workbook(rows, formats)
    assert read(path) == [rm.UnitLinked(250_000, 3, 200_000, fee=0.0075)]
    with pytest.raises(rm.InputError, match="format does not suit an amount"):
        read(workbook(rows, formats | {"D2": "0%"}))


def test_a_workbooks_currency_formats_count(workbook):
    path = workbook([["value", "id"], [1, "a"], [5, "b"]], {"A2": "#,##0 [$€-407]", "A3": '"£"0'})
    with pytest.raises(rm.InputError, match="different currencies"):
        read(path, "Equity")


@pytest.mark.parametrize("place", ["ZZ100000", "XFD1048576"])
def test_a_stray_cell_is_refused_by_name(workbook, place):
    with pytest.raises(rm.InputError, match=f"as far as {place}"):
        read(workbook([["term", "account_value"], [5, 1]], **{place: "x"}))


def test_a_table_past_a_limit_is_refused(write, monkeypatch):
    with pytest.raises(rm.InputError, match="more than 5,000 columns"):
        read(write("term,account_value" + ",x" * 5000 + "\n5,1\n"))
    monkeypatch.setattr(sheets, "MOST_ROWS", 2)
    for source in (write("term,account_value\n" + "5,1\n" * 3), pd.DataFrame({"term": [1, 2, 3]})):
        with pytest.raises(rm.InputError, match="more than 2 rows"):
            read(source)


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("Fund A,100\nFund B,200\nTotal,300", [100, 200]),
        ("Fund A,100\nFund B,200\n,300", [100, 200]),
        ("Fund A,100\nFund B,200\nPortfolio,300", [100, 200]),
        ("BP,1000\nShell,450\nTesco,320\nAll holdings,1771", [1000, 450, 320]),
        ("P1,1\nP2,1\nP3,1\nP4,1\nP5,1\nUK,5", [1] * 5),
        ("Gesamt,300\nBMW,100\nSAP,200", [100, 200]),
        ("a,1\nb,2\nSous-total,3\nc,4\nc total,4\nTotal général,7", [1, 2, 4]),
        ("P1,1\nP2,2\n,3\nP3,4\nP4,6\n,10\n,13", [1, 2, 4, 6]),
        ("P1,10000.4\nP2,20000.4\nTOTAL:,30001", [10000.4, 20000.4]),
    ],
)
def test_totals_are_left_out_with_a_word(write, rows, kept):
    with pytest.warns(UserWarning, match="left out rows? .*the sum of other rows"):
        assert [own.value for own in read(write(f"name,value\n{rows}\n"), "Equity")] == kept


@pytest.mark.parametrize(
    "content",
    [
        "name,value\nFund A,100\nFund B,200\nFund C,300\n",
        "name,value\nShell,100\nBP,200\nTotal Return Fund,250\n",
        "contract,value\nEquity,100\nEquity,200\nEquity,300\n",
    ],
)
def test_rows_that_only_look_like_totals_stay(write, content):
    assert len(read(write(content), "Equity")) == 3


def test_a_row_that_could_be_either_is_not_guessed(write):
    path = write("name,value\nShell,100\nBP,200\nTotal,250\n")
    with pytest.raises(rm.InputError, match=r"row 4: it is labelled a total.*totals="):
        read(path, "Equity")
    assert (len(read(path, "Equity", totals=[])), len(read(path, "Equity", totals=[4]))) == (3, 2)
    with pytest.warns(UserWarning, match="row 4 is the sum of 2 others"):
        read(write("name,value\nShell,100\nBP,200\nEni,300\n"), "Equity")


@pytest.mark.parametrize(
    "content",
    [
        "account_value,Birth date,Issue date,Maturity date\n1,1970-05-01,2019-11-30,2034-11-30\n",
        "account_value,DOB,start date,policy term\n1,05/01/1970,11/30/2019,15\n",
        "account_value;Geburtsdatum;Beginn;Laufzeit\n1;01.05.1970;30.11.2019;15\n",
        "account_value,born,inception,maturity\n1,1 mai 1970,30-Nov-2019,20341130\n",
        "account_value,age_at_entry,duration_mth,policy_term\n1,50,73,15\n",
    ],
)
def test_a_policy_in_force(write, content):
    assert read(write(content), **TODAY) == [rm.UnitLinked(1, 9, age=56, duration=6)]


def test_a_bonds_maturity_is_not_rounded(workbook):
    rows = [
        ["Nominal", "Échéance"],
        [100, datetime.date(2030, 12, 31)],
        [50, datetime.date(2026, 3, 14)],
    ]
    assert [own.maturity for own in read(workbook(rows), "ZeroCouponBond", **TODAY)] == [5, 0.2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("maturity date\n2030-01-01", {}, "valuation_date="),
        ("maturity date\n01/02/2030", TODAY, "1 February 2030 or 2 January 2030.*date_format="),
        ("maturity date\n13/02/30", TODAY, "date_format="),
        ("maturity date\n13/02/2030\n1,02/13/2030", TODAY, "some put the day first"),
        ("maturity date\n2025-06-30", TODAY, "has matured"),
        ("term,issue date\n10,2020-06-30", TODAY, "columns={'original_term': 'term'}"),
        ("policy term,issue date\n10,2026-06-30", TODAY, "starts after"),
        ("term,maturity date\n10,2030-12-31", TODAY, "makes the term 5.0, and 'term' 10.0"),
        ("term\n5", {"valuation_date": "01/02/2025"}, "valuation_date must be a date"),
    ],
)
def test_dates_in_doubt(write, content, options, message):
    with pytest.raises(rm.InputError, match=message):
        read(write("account_value," + content.replace("\n", "\n1,", 1)), **options)


def test_a_given_format_and_years_of_two_digits(write):
    path = write("account_value,dob,maturity date\n1,01/02/60,01/02/71\n")
    assert read(path, date_format="%d/%m/%y", **TODAY) == [rm.UnitLinked(1, 45, age=66)]


LIFELIB = "entry_date,age_at_entry,policy_term,policy_count,sum_assured,duration_mth,premium_pp,"


def test_lifelibs_policy_in_force(write):
    path = write(LIFELIB + "av_pp_init\n2020/06/30,60,10,5,1000,0,1000,1300\n")
    options = {"columns": {"death_guarantee": "sum_assured"}, "life_table": LIVES}
    with pytest.raises(rm.InputError, match="valuation_date="):
        read(path, **options)
    with pytest.warns(UserWarning, match="not used: 'premium_pp'"):
        (policy,) = read(path, valuation_date="2023-06-30", **options)
    assert policy == rm.UnitLinked(1300, 7, 0, 1000, count=5, age=63, life_table=LIVES, duration=3)


def test_tables_by_two_columns(write):
    tables = {"male": {"yes": LIVES.scaled(2), "no": LIVES}, "female": {"no": LIVES.scaled(0.5)}}
    path = write("payment,age,Gender,smoker\n1,60,Homme,Y\n1,60,W,no\n1,60,M,N\n")
    book = read(path, "Annuity", life_table=tables, table_by=["sex", "smoker"])
    assert [own.life_table.q(60) for own in book] == [0.02, 0.005, 0.01]


def test_parquet_and_frames_pass_the_same_checks(tmp_path):
    frame = pd.read_csv(
        io.StringIO("Policy,Fund value,Term (months),fee\nP1,5,24,0.015\nP2,7,12,0.01\n")
    )
    frame = frame.astype({"fee": "float32", "Term (months)": "Int64"}).set_index("Policy")
    frame.to_parquet(tmp_path / "book.parquet")
    expected = [rm.UnitLinked(5, 2, fee=0.015), rm.UnitLinked(7, 1, fee=0.01)]
    assert read(tmp_path / "book.parquet") == read(frame) == expected
    frame.loc["P2", "Term (months)"] = None
    frame.to_parquet(tmp_path / "book.parquet")
    with pytest.raises(rm.InputError, match=r"row 1, column 'Term \(months\)': the cell is empty"):
        read(tmp_path / "book.parquet")


def test_no_bad_row_hides_among_many_that_are_built_in_bulk():
    frame = pd.DataFrame({"account_value": range(1, 3001), "term": 5, "fee": 0.01, "age": 40})
    frame.loc[[1500, 1501], "account_value"] = -1, -2
    frame.loc[2000, "fee"], frame.loc[2500, "age"] = 1.5, 108
    with pytest.raises(rm.InputError) as error:
        read(frame, life_table=rm.LifeTable(range(110), [0.01] * 110))
    assert [line.split(",")[1] for line in str(error.value).splitlines()] == [
        f" row {n}" for n in (1500, 1501, 2000, 2500)
    ]


def test_rows_with_equal_numbers_among_objects_are_checked_once(monkeypatch):
    sensitivities = [float(n % 3) for n in range(300)]
    expected = [rm.UnitLinked(1, 5, lapse_sensitivity=own) for own in sensitivities]
    checked, check = [], rm.UnitLinked.__post_init__
    monkeypatch.setattr(rm.UnitLinked, "__post_init__", lambda own: checked.append(check(own)))
    columns = {"lapse_sensitivity": as_objects(sensitivities)}
    assert Builder(rm.UnitLinked, 300, columns, {"account_value": 1, "term": 5}).build() == expected
    assert len(checked) == 3
