import csv
import hashlib
import os
from html.parser import HTMLParser

import pytest

import riskmlmc as rm
from riskmlmc.cli import main
from tests.problems import noisy

RUN = """
[run]
rel_rmse = 0.03
seed = 7
[curve]
rate = 0.03
[life_table.male]
file = "table.csv"
column = "m"
[life_table.female]
file = "table.csv"
column = "f"
[market]
mean_reversion = 0.1
rate_vol = 0.01
vol = 0.2
correlation = 0
[mortality]
vol = 0.3
[[policies]]
file = "book.csv"
columns = { segment = "name" }
[[positions]]
contract = "Equity"
value = 50
segment = "@shares"
"""
BOOK = """name,contract,sex,age,payment,account_value,maturity_guarantee,term
<b>x</b>,Annuity,F,80,100,,,3
=1+1,UnitLinked,m,80,,100,100,3
"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.texts, self.sources = [], []
        self.feed(html)

    def handle_data(self, data):
        self.texts.append(data)

    def handle_starttag(self, tag, attrs):
        self.sources += [value for name, value in attrs if name in ("src", "href")]


def test_the_report_has_its_evidence_and_keeps_names_as_text(write, tmp_path, capsys):
    write("age,m,f\n80,0.1,0.05\n81,0.2,0.1\n82,0.3,0.2\n")
    book, run = write(BOOK, "book.csv"), write(RUN, "run.toml")
    report, saved, tables = (tmp_path / name for name in ("scr.html", "scr.json", "tables"))
    flags = ["--report", report, "--output", saved, "--tables", tables]
    assert main(["scr", str(run), *map(str, flags)]) == 0
    assert capsys.readouterr().err == ""
    page = Page(report.read_text())
    expected = {"<b>x</b>", "=1+1", "mortality", "diversification", "longevity", "Martingale tests"}
    assert expected | {"7", hashlib.sha256(book.read_bytes()).hexdigest()} <= set(page.texts)
    assert [source[:18] for source in page.sources] == ["data:image/svg+xml"] * 2
    with (tables / "contributions.csv").open(encoding="utf-8-sig") as file:
        names = [row["segment"] for row in csv.DictReader(file)]
    assert names == ["<b>x</b>", "'=1+1", "'@shares", "total"]
    again = rm.read_run_file(run)
    assert rm.load_result(saved) == again.risk.scr(**again.options)


def test_a_run_with_no_estimate_still_gets_a_page():
    risk = rm.NestedRisk(rm.Equity(1), rm.BlackScholes(1, 0, 0.2))
    page = rm.report_page(rm.gather_evidence(risk, risk.scr(rmse=0.01, max_cost=10)))
    assert "The run did not converge." in Page(page).texts


def test_a_report_that_cannot_be_written_is_refused_before_the_run(tmp_path, capsys):
    assert main(["scr", "--report", str(tmp_path / "missing" / "scr.html")]) == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "run",
    [
        lambda: rm.price(rm.BlackScholes(1, 0, 0.2), [rm.European(1, 1)] * 2, rmse=0.01),
        lambda: noisy(lambda x: x).scr(rmse=0.1, max_cost=10),
        lambda: noisy(lambda x: x).distribution([0, 1], rmse=0.02),
    ],
)
def test_every_kind_of_result_loads_again_and_displays(run, tmp_path):
    result = run()
    rm.save_result(result, tmp_path / "result.json")
    loaded = rm.load_result(tmp_path / "result.json")
    assert (type(loaded), loaded.to_json()) == (type(result), result.to_json())
    assert f"seed {result.seed}" in loaded._repr_html_()


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 2}', "newer"), ('{"format": 1', "not a saved result"), ("[]", "not a saved")],
)
def test_a_foreign_file_is_not_loaded(write, text, message):
    with pytest.raises(rm.InputError, match=message):
        rm.load_result(write(text))


def test_a_failed_write_leaves_the_old_file_and_no_other(write, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    path = write("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(rm.InputError, match="No space left"):
        rm.save_result(rm.price(rm.BlackScholes(1, 0, 0), rm.Cash(1), rmse=1), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
