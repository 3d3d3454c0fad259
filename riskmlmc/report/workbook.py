"""A report's tables as one Excel workbook. Text is written as text, and never as a formula."""

import io
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from riskmlmc import checks
from riskmlmc.atomic import PathLike, write_whole
from riskmlmc.io.tables.account import FileAccount
from riskmlmc.report import cells
from riskmlmc.report.sections import FACTS, SUMMARY, Section, sections_of, verdict, warnings_of
from riskmlmc.solvency.evidence import Evidence

# Excel's limit on a cell. A longer text goes on in the next.
LONGEST_TEXT = 32_767
NUMBER_WIDTH, WIDEST_TEXT = 17, 90


def save_workbook(
    evidence: Evidence,
    path: PathLike,
    parameters: Sequence[tuple[str, str]] = (),
    digests: Mapping[str, str] | None = None,
    accounts: Sequence[FileAccount] = (),
) -> None:
    """Write the tables of `report_page` as an Excel workbook, with a sheet for each.

    Numbers keep all their digits, and no table is shortened.

    Parameters
    ----------
    evidence, parameters, digests, accounts
        As for `report_page`.
    path
        The ``.xlsx`` file. One that exists is replaced whole, or not at all.

    Raises
    ------
    InputError
        If `evidence` is not an `Evidence`, or the file cannot be written.

    Examples
    --------
    >>> import pandas as pd
    >>> import tempfile
    >>> import riskmlmc as rm
    >>> risk = rm.NestedRisk(rm.Equity(100), rm.BlackScholes(spot=100, rate=0.05, vol=0.2))
    >>> evidence = rm.Evidence(risk.scr(rel_rmse=0.02, rng=1), None, tables={}, warnings=())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rm.save_workbook(evidence, f"{folder}/scr.xlsx")
    ...     list(pd.read_excel(f"{folder}/scr.xlsx", sheet_name=None, engine="openpyxl"))[0]
    'SCR'
    """
    import xlsxwriter

    checks.instance_of(Evidence)("evidence", evidence)
    sections = [*_result(evidence, accounts), *sections_of(evidence, parameters, digests, accounts)]
    if "distribution" in evidence.tables:
        note = "The probability of each loss or less, with a 95% band."
        table = evidence.tables["distribution"]
        sections.append(Section("distribution", "", "Loss distribution", note, table))
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name, alike in itertools.groupby(sections, lambda own: own.name):
            members = list(alike)
            sheet = _Sheet(book, "Inputs" if name == "inputs" else members[0].title)
            for section in members:
                sheet.add(section)
    write_whole(path, content.getvalue())


def _result(evidence: Evidence, accounts: Sequence[FileAccount]) -> Iterator[Section]:
    result = evidence.result
    labels = "SCR, simulated", "95% interval from", "95% interval to", "root-mean-square error"
    figures = result.value, *result.interval(), result.rmse
    table = pd.DataFrame({"figure": labels, "value": figures})
    yield Section("result", SUMMARY, "SCR", verdict(result), table)
    if warnings := warnings_of(evidence, accounts):
        table = pd.DataFrame([("Warning", text) for text in warnings], columns=FACTS)
        yield Section("warnings", SUMMARY, "Warnings", "", table)


class _Sheet:
    def __init__(self, book: Any, name: str) -> None:
        self._book, self._sheet, self._row = book, book.add_worksheet(name), 0
        self._widths: dict[int, int] = {}
        self._formats: dict[str, Any] = {}

    def add(self, section: Section) -> None:
        """Its title, note, headings, rows and remarks, and then an empty row."""
        self._line([section.title], bold=True, font_size=13)
        self._line([section.note], font_color="#5b6673")
        columns = list(map(str, section.table))
        if section.has_headings:
            names = [cells.heading(section.name, own) for own in columns]
            self._line(names, is_table=True, bold=True, bottom=1, align="center")
        records = section.table.to_dict("split")["data"]
        for record in records:
            role = cells.role(section.name, record[0], record is records[-1])
            is_ratio = cells.is_ratio(section.name, record[0])
            numbers = [_number_format(c, v, is_ratio) for c, v in zip(columns, record, strict=True)]
            if record[-1] == "absent" and "source" in columns:
                record = [own if isinstance(own, str) else math.nan for own in record]
            self._line(record, numbers, is_table=True, bold=role == "total", italic=role == "part")
        for text in (*section.remarks, ""):
            self._line([text])
        for column, width in self._widths.items():
            self._sheet.set_column(column, column, width)

    def _line(
        self,
        values: Sequence[Any],
        numbers: Sequence[str] = (),
        is_table: bool = False,
        **look: Any,
    ) -> None:
        column = 0
        for value, number in itertools.zip_longest(values, numbers, fillvalue="@"):
            own = look | {"num_format": number, "valign": "top"}
            if isinstance(value, str):
                own["text_wrap"] = is_table and len(value) > WIDEST_TEXT
                for start in range(0, len(value) or 1, LONGEST_TEXT):
                    self._text(column, value[start : start + LONGEST_TEXT], self._format(own))
                    if is_table:
                        width = min(max(len(value) + 2, NUMBER_WIDTH), WIDEST_TEXT)
                        self._widths[column] = max(self._widths.get(column, 0), width)
                    column += 1
                continue
            if isinstance(value, bool):
                self._sheet.write_boolean(self._row, column, value)
            elif math.isfinite(value):
                self._sheet.write_number(self._row, column, value, self._format(own))
            column += 1
        self._row += 1

    def _text(self, column: int, text: str, look: Any) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # The writer would take it for markup.
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], look)
        elif text:
            self._sheet.write_string(self._row, column, text, look)

    def _format(self, look: dict[str, Any]) -> Any:
        if (key := repr(look)) not in self._formats:
            self._formats[key] = self._book.add_format(look)
        return self._formats[key]


def _number_format(column: str, value: Any, is_ratio: bool) -> str:
    if isinstance(value, str):
        return "@" if len(value) <= 255 else "General"  # Excel shows a longer "@" cell as ####.
    if is_ratio or column in ("share", "short_rate"):
        return "0.00%"
    return "#,##0" if abs(value) >= 1000 else "#,##0.00" if column in cells.MONEY else "General"
