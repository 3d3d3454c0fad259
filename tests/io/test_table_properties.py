"""However a table is saved, it reads as the clean one does, or the message names the doubt."""

import csv
import io
import tempfile
from pathlib import Path

import openpyxl
from hypothesis import given, settings
from hypothesis import strategies as st

import riskmlmc as rm

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
NAMES = st.text(st.sampled_from("abÄé€ ,;\"'<=1|"), min_size=1, max_size=8).map(lambda s: f"n{s}.")
ROWS = st.lists(
    st.tuples(NAMES, st.integers(1, 10**10), st.integers(1, 40), st.integers(0, 999)),
    min_size=1,
    max_size=6,
)
HEADER = ("segment", "account_value", "term", "fee")
SPELLINGS = (str, str.upper, lambda name: f" {name.replace('_', ' ').title()}  ")
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0")]


def expected(rows):
    return rm.Portfolio(
        [
            rm.Position(rm.UnitLinked(cents / 100, term, fee=float(f"{points}e-4")), segment=name)
            for name, cents, term, points in rows
        ]
    )


def read(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "book"
        path.write_bytes(content)
        return rm.read_policies(path, "UnitLinked")


@SEEDED
@given(
    rows=ROWS,
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    marks=st.sampled_from(MARKS),
    spelling=st.sampled_from(SPELLINGS),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_text_files(rows, delimiter, encoding, marks, spelling, line_end, flags):
    titled, gapped, percent = flags

    def written(text):
        return text.translate({ord("."): marks[0], ord(","): marks[1]})

    lines = [["Model points at year end"], []] * titled + [list(map(spelling, HEADER))]
    for name, cents, term, points in rows:
        fee = f"{points / 100:.2f} %" if percent else f"{points / 1e4:.4f}"
        lines += [[name, written(f"{cents / 100:,.2f}"), term, written(fee)]] + [[""] * 4] * gapped
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(lines)
    assert read(text.getvalue().encode(encoding)) == expected(rows)


@settings(SEEDED, max_examples=25)
@given(rows=ROWS, top=st.integers(0, 3), left=st.integers(0, 2))
def test_workbooks(rows, top, left):
    book, content = openpyxl.Workbook(), io.BytesIO()
    values = [(name, cents / 100, term, float(f"{fee}e-4")) for name, cents, term, fee in rows]
    for line in [[]] * top + [HEADER, *values]:
        book.active.append([None] * left + list(line))
    book.save(content)
    assert read(content.getvalue()) == expected(rows)


@SEEDED
@given(st.binary(max_size=60) | st.text('term,;\n"1.%- account_value', max_size=60).map(str.encode))
def test_damage_is_refused_or_every_row_is_read(tail):
    try:
        book = read(b"account_value,term\n5,3\n" + tail)
    except rm.InputError as error:
        assert "book" in str(error)  # noqa: PT017
    else:
        assert book.positions[0] == rm.UnitLinked(5, 3)
