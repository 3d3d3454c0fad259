"""A sheet with a header: columns found by name, and cells read as numbers."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

from riskmlmc import checks
from riskmlmc.checks import InputError
from riskmlmc.io import number_text
from riskmlmc.io.sheets import Cell, Row, Sheet, filled

T = TypeVar("T")

MOST_ERRORS_SHOWN = 20


def text_of(cell: Cell) -> str:
    """A cell as text, with a whole number written as one."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def key_of(name: Cell) -> str:
    """A name without its case, spaces and punctuation, and without a unit in brackets."""
    folded = unicodedata.normalize("NFKC", text_of(name)).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)[(\[].*[)\]]\s*$", "", folded))


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number, however it is written."""
    return not isinstance(cell, str) or number_text.parse(cell) is not None


class Table:
    """The rows below a header.

    Parameters
    ----------
    decimal
        The decimal mark. By default it is the one that the file's other numbers show.
    """

    def __init__(
        self, sheet: Sheet, header: list[Cell], rows: list[Row], decimal: str | None = None
    ) -> None:
        self.source, self.rows = sheet.source, rows
        self.names = [text_of(cell) for cell in header]
        self.keys = [key_of(cell) for cell in header]
        self._delimiter = sheet.delimiter
        self._decimal = checks.optional(checks.one_of(".", ","))("decimal", decimal)
        self._marks: dict[int, set[str]] = {}
        if not rows:
            raise InputError(f"{self.source}: there are no rows below the header")

    @classmethod
    def under_names(cls, sheet: Sheet, known: Collection[str], decimal: str | None) -> "Table":
        """The table whose header is the row near the top with the most `known` keys."""
        scores = [len({key_of(c) for c in cells} & set(known)) for _, cells in sheet.rows[:50]]
        if not any(scores):
            raise InputError(f"{sheet.source}: no row near the top has a column name that is known")
        top = scores.index(max(scores))
        return cls(sheet, sheet.rows[top][1], sheet.rows[top + 1 :], decimal)

    @classmethod
    def of_numbers(cls, sheet: Sheet, known: Collection[str], decimal: str | None) -> "Table":
        """A table of numbers under a header with a `known` key, under any header, or under none."""
        for top, (_, cells) in enumerate(sheet.rows):
            if filled(cells) > 1 and any(key_of(cell) in known for cell in cells):
                words_follow = any(
                    key_of(c) in known for _, r in sheet.rows[top + 1 : top + 2] for c in r
                )
                if not words_follow:
                    return cls(sheet, cells, sheet.rows[top + 1 :], decimal)
            elif filled(cells) > 1 and all(cell == "" or is_number(cell) for cell in cells):
                above = sheet.rows[top - 1][1] if top else []
                if filled(above) < filled(cells) - 1 or filled(above) < 2:
                    above = [f"column {n}" if c != "" else "" for n, c in enumerate(cells, 1)]
                elif any(is_number(cell) for cell in above[:1]):
                    break
                return cls(sheet, above, sheet.rows[top:], decimal)
        raise InputError(f"{sheet.source}: found no table of numbers with two or more columns")

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            exact = [n for n, own in enumerate(self.names) if own == name]
            found = exact or [n for n, key in enumerate(self.keys) if key and key == key_of(name)]
            if len(found) > 1:
                raise InputError(f"{self.source}: {len(found)} columns are named {name!r}")
            if found:
                return found[0]
        return None

    def column(self, name: object, argument: str) -> int:
        """The column that the user named in `argument`."""
        found = self.find(str(name))
        if found is None:
            hint = checks.suggest(str(name), filter(None, self.names))
            if not "".join([str(name), *self.names]).isascii():
                hint += " If the file's accents look wrong here, give encoding=."
            raise InputError(f"{self.source}: there is no column {name!r}. {hint}", argument)
        return found

    def only_column(self, besides: Iterable[int], argument: str) -> int:
        """The one column that is left to hold the values."""
        left = [n for n, name in enumerate(self.names) if name and n not in set(besides)]
        if len(left) != 1:
            choices = ", ".join(self.names[n] for n in left) or "but there is none to choose"
            raise InputError(
                f"{self.source}: give {argument}= to choose a column: {choices}", argument
            )
        return left[0]

    def cell(self, row: Row, column: int) -> Cell:
        """A cell. A short row's missing cells are empty."""
        return row[1][column] if column < len(row[1]) else ""

    def fault(self, row: Row, column: int | None, message: object) -> InputError:
        """An error that names the file, the row and the column."""
        place = "" if column is None else f", column {self.names[column]!r}"
        return InputError(f"{self.source}, row {row[0]}{place}: {message}")

    def number(self, row: Row, column: int, percent: bool = False) -> float:
        """A cell's number. It is in percent if the cell, its header or `percent` says so."""
        cell = self.cell(row, column)
        if isinstance(cell, str):
            written = number_text.parse(cell)
            if written is None:
                problem = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
                raise self.fault(row, column, problem)
            value = self._reading(written, row, column)
            if written.percent:
                return value
        else:
            value = cell
        return number_text.from_percent(value) if percent or "%" in self.names[column] else value

    def checked(self, row: Row, column: int, check: checks.Check, percent: bool = False) -> float:
        """A cell's number, which has passed a check."""
        value = self.number(row, column, percent)
        try:
            return float(check("it", value))
        except InputError as error:
            raise self.fault(row, column, error) from None

    def where(self, wanted: Mapping[int, Collection[object]]) -> list[Row]:
        """The rows that have one of the wanted values in each of these columns."""
        rows = self.rows
        for column, values in wanted.items():
            keys = [self._match_key(self.cell(row, column)) for row in rows]
            present = set(keys)
            for value in values:
                if self._match_key(value) not in present:
                    seen = sorted({text_of(self.cell(row, column)) for row in rows})
                    hint = checks.suggest(str(value), seen[-30:])
                    raise InputError(
                        f"{self.source}: no row has {self.names[column]} {value!r}. {hint}"
                    )
            accepted = {self._match_key(value) for value in values}
            rows = [row for row, key in zip(rows, keys, strict=True) if key in accepted]
        return rows

    def read(self, read_row: Callable[[Row], T], rows: list[Row] | None = None) -> list[T]:
        """Read each row, and report all the bad ones together."""
        results, errors = [], []
        for row in self.rows if rows is None else rows:
            try:
                if filled(row[1][len(self.names) :]):
                    message = "it has more cells than the header. Is a comma not in quotes?"
                    raise self.fault(row, None, message)
                results.append(read_row(row))
            except InputError as error:
                errors.append(str(error))
        if len(errors) > MOST_ERRORS_SHOWN:
            errors[MOST_ERRORS_SHOWN:] = [f"and {len(errors) - MOST_ERRORS_SHOWN} more bad rows"]
        if errors:
            raise InputError("\n".join(errors))
        return results

    @staticmethod
    def _match_key(value: object) -> object:
        text = unicodedata.normalize("NFKC", str(value)).strip().casefold()
        return float(text.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]0+)?", text) else text

    def _reading(self, written: number_text.WrittenNumber, row: Row, column: int) -> float:
        values = set(written.readings.values())
        if len(values) == 1 and written.mark is None:
            return values.pop()
        marks = {str(self._decimal)} if self._decimal else self._marks_in(column)
        if not marks:
            marks = set().union(*(self._marks_in(other) for other in range(len(self.names))))
        text = self.cell(row, column)
        if not marks and self._delimiter == "," and "," not in str(text):
            marks = {"."}  # Where a comma separates the cells, a point does not group thousands.
        if len(marks) == 1 and (mark := min(marks)) in written.readings:
            return written.readings[mark]
        if written.mark is None:
            choices = " or ".join(f"{value:g}" for value in sorted(values))
            problem = f"{text!r} could be {choices}. Give decimal='.' or decimal=','"
        elif self._decimal:
            problem = f"{text!r} is not a number with decimal={self._decimal!r}"
        else:
            problem = f"{text!r} is in a column that mixes decimal points and decimal commas"
        raise self.fault(row, column, problem)

    def _marks_in(self, column: int) -> set[str]:
        """The decimal marks that a column's numbers prove."""
        if column not in self._marks:
            cells = {self.cell(row, column) for row in self.rows}
            texts = (cell for cell in cells if isinstance(cell, str) and not cell.isdigit())
            parsed = filter(None, map(number_text.parse, texts))
            self._marks[column] = {number.mark for number in parsed if number.mark}
        return self._marks[column]
