"""Find the rows that are totals or subtotals of others, by their labels and by their sums."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from riskmlmc import checks
from riskmlmc.io import catalogue
from riskmlmc.io.policies.columns import Layout
from riskmlmc.io.tables.headers import header_of, key_of
from riskmlmc.io.tables.sheets import text_of
from riskmlmc.io.tables.vocabulary import DIMENSIONS, SUMMARIES, TOTALS, WHOLES
from riskmlmc.numerics.arrays import Flags, Floats, Integers
from riskmlmc.payoffs.base import Payoff

# Letters that each of `TOTALS` has. Few cells do, so the rest are passed over at once.
HINT = re.compile(r"tota|sum|somme|overall|ensemble|gesamt|ergebnis")
SUMMARY_HINT = re.compile(
    r"^(?:aver|mean|m..imum|count|trail|control|check|of wh|moy|dont|da[vr]|durch|mittel)",
    re.MULTILINE,
)
PARTS = frozenset(["ofwhich", "dont", "davon", "darunter"])
# A heading is looked for above groups of up to this many rows.
LARGEST_GROUP = 30
# Sums are compared in blocks of this many rows.
BLOCK = 4096
# A row with no sign of what it is, which equals the sum of this many, is too much for chance.
TOO_MANY_FOR_CHANCE = 5
ADVICE = "Give the rows that are totals as totals=[...], or totals=[] if there is none"


def leave_out_totals(layout: Layout, given: Collection[int] | None) -> None:
    """Leave out the rows with the `given` numbers, or else those that are found to be totals."""
    table = layout.table
    given = checks.optional(checks.each(checks.whole(0), empty=True))("totals", given)
    if given is not None:
        numbers = table.sheet.rows[table.first :]
        for number in set(given) - set(numbers.tolist()):
            raise table.error(f"totals= has {number!r}, which is no row of the table", "totals")
        table.leave_out(np.isin(numbers, list(given)), "given as totals")
        return
    table.leave_out(_summaries(layout), "a summary of other rows, by its name", warn=True)
    search = _Search(layout)
    search.run()
    if not search.totals.any():
        search.question_headings()
    table.leave_out(search.totals, "the sum of other rows", warn=True)
    table.leave_out(search.unequal, "labelled a total, but not the sum of the rows read", warn=True)


def _naming_column(layout: Layout) -> int | None:
    table = layout.table
    others = (n for n in table.unused if n not in layout.values())
    texts = (n for n in others if not table.columns[n].is_number.all())
    return layout["id"] if "id" in layout else next(texts, None)


def _summaries(layout: Layout) -> Flags:
    """The rows that are named as an average, a trailer or a part of another."""
    number = _naming_column(layout)
    own = None if number is None else layout.table.columns[number]
    if own is None or not SUMMARY_HINT.search(own.joined.casefold()):
        return np.zeros_like(layout.table.live)
    texts = map(text_of, own.distinct)
    words = [header_of(t).words if SUMMARY_HINT.search(t.casefold()) else () for t in texts]
    names = [{"".join(w), *PARTS.intersection([*w[:1], "".join(w[:2])])} for w in words]
    return own.spread([not SUMMARIES.isdisjoint(each) for each in names])


class _Search:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._table = layout, layout.table
        summed = {n for name, n in layout.items() if DIMENSIONS.get(name) in ("amount", "count")}
        self._id = _naming_column(layout)
        self._values = self._matrix(sorted(summed))
        self.totals, self.unequal = np.zeros((2, len(self._values)), bool)
        self._exact, self._worded = self._labels()
        # Where each run of rows starts that a total could sum: the top, and below each total.
        self._starts = [0]
        self._sums = [np.zeros(self._values.shape[1])]

    def _matrix(self, columns: Sequence[int]) -> Floats:
        live = self._table.live
        bare = [np.where(live, self._table.columns[n].bare, 0.0) for n in columns]
        matrix: Floats = np.array(bare).reshape(len(bare), len(live)).T
        return np.where(np.isfinite(matrix), matrix, 0.0)

    def _labels(self) -> tuple[Flags, Flags]:
        """The rows with a cell that is a total's name, and with one that starts or ends so."""
        exact, worded = np.zeros((2, len(self._values)), bool)
        for column in self._table.columns:
            if HINT.search(column.joined.casefold()):
                words = [
                    header_of(own).words
                    if isinstance(own, str) and HINT.search(own.casefold())
                    else ()
                    for own in column.distinct
                ]
                exact |= column.spread(["".join(own) in TOTALS for own in words])
                ends = [{*own[:1], *own[-1:], "".join(own[:2])} for own in words]
                worded |= column.spread([not TOTALS.isdisjoint(own) for own in ends])
        return exact & self._table.live, (exact | worded) & self._table.live

    def run(self) -> None:
        """Go down the rows, with the sums of those so far that are no totals."""
        row, running, count = 0, self._sums[0], len(self._values)
        if self._is_sum_of_later(0) and not self._worded[0]:
            self._judge_unlabelled(0, range(1, count))
            row = int(self.totals[0])
        while row < count:
            block = self._values[row : row + BLOCK]
            before = running + np.cumsum(block, axis=0) - block
            rows = np.arange(row, row + len(block))
            near = [_agree(block, before - self._sums[n], rows - self._starts[n]) for n in (-1, 0)]
            is_sum = [(own | (block == 0)).all(axis=1) & own.any(axis=1) for own in near]
            stops = np.flatnonzero(is_sum[0] | is_sum[1] | self._worded[rows])
            if not len(stops):
                row, running = row + len(block), before[-1] + block[-1]
                continue
            row, running = row + int(stops[0]), before[stops[0]]
            if self._worded[row]:
                self._judge_labelled(row, running)
            else:
                self._judge_unlabelled(
                    row, range(self._starts[-1] * bool(is_sum[0][stops[0]]), row)
                )
            if self.totals[row] or self.unequal[row]:
                self._starts, self._sums = [*self._starts, row + 1], [*self._sums, running]
            else:
                running = running + self._values[row]
            row += 1

    def _is_sum_of_later(self, row: int) -> bool:
        """Whether a row sums all those below it, or those down to the next label."""
        later = np.flatnonzero(self._worded[row + 1 :])
        ends = {len(self._values), *(row + 1 + later[:1]).tolist()}
        data = (self._values[row + 1 : end][~self._worded[row + 1 : end]] for end in ends)
        own = self._values[row]
        agree = (_agree(own, rows.sum(axis=0), len(rows)) for rows in data)
        return any(each.any() and (each | (own == 0)).all() for each in agree)

    def _judge_labelled(self, row: int, running: Floats) -> None:
        counts, sums = row - np.array(self._starts), running - np.array(self._sums)
        if _agree(self._values[row], sums, counts).any() or self._is_sum_of_later(row):
            self.totals[row] = True
        elif self._lacks_cells(row, range(self._starts[-1], row) or range(row + 1, row + 2)):
            self.unequal[row] = self._exact[row] or not self._looks_like_data(row, range(0))
        elif self._exact[row]:
            problem = f"it is labelled a total, but is not the sum of the rows above. {ADVICE}"
            self._table.fault(np.arange(len(self.totals)) == row, None, problem)

    def _judge_unlabelled(self, row: int, summed: range) -> None:
        rows = self._data_in(summed)
        if len(rows) < 2:
            return
        shapes = self._shapes(np.append(rows[:1000], row))
        has_pattern, is_many = len(set(shapes[:-1])) == 1, len(rows) >= TOO_MANY_FOR_CHANCE
        is_odd = has_pattern and shapes[-1] != shapes[0]
        if self._looks_like_data(row, summed) and not (is_odd and is_many):
            return
        name = "" if self._id is None else self._table.columns[self._id].text(row)
        if (
            self._lacks_cells(row, summed)
            or header_of(name).mentions(WHOLES)
            or (is_odd and is_many)
        ):
            self.totals[row] = True
        elif is_odd or (not has_pattern and row in (0, np.flatnonzero(self._table.live)[-1])):
            self._question(row, len(rows), refuse=is_many)

    def _question(self, row: int, count: int, refuse: bool = False) -> None:
        only = np.arange(len(self.totals)) == row
        problem = f"is the sum of {count} others, and may be their total. {ADVICE}"
        if refuse:
            self._table.fault(only, None, f"it {problem}")
        else:
            self._table.account.warnings.append(f"{self._table.rows_text(only)} {problem}")

    def question_headings(self) -> None:
        """Warn of the first row that is the sum of those just below it, as a group's heading is."""
        rows = self._data_in(range(len(self.totals)))
        values = self._values[rows]
        if self._id is None or not values.size or self._looks_like_data(rows[0], range(0)):
            return
        sums = np.cumsum(values, axis=0)
        for count in range(2, min(LARGEST_GROUP, len(rows) - 2) + 1):
            own = values[:-count]
            equal = np.isclose(own, sums[count:] - sums[:-count], rtol=1e-9, atol=0).all(axis=1)
            for place in np.flatnonzero(equal & own.any(axis=1))[:20].tolist():
                shapes = self._shapes(rows[place : place + count + 1])
                if len(set(shapes)) > 1:
                    return self._question(rows[place], count)

    def _data_in(self, rows: range) -> Integers:
        part = slice(rows.start, rows.stop)
        return rows.start + np.flatnonzero(
            self._table.live[part] & ~self.totals[part] & ~self._exact[part]
        )

    def _lacks_cells(self, row: int, others: range) -> bool:
        """Whether a row is empty where all the others are filled."""
        rows = self._data_in(others)
        filled = (column.filled for column in self._table.columns)
        return len(rows) > 0 and any(not own[row] and own[rows].all() for own in filled)

    def _looks_like_data(self, row: int, summed: range) -> bool:
        """Whether it names its class, or has a term, an age or a rate that is no sum."""
        columns, rows = self._table.columns, self._data_in(summed)
        if "contract" in self._layout and columns[self._layout["contract"]].filled[row]:
            return columns[self._layout["contract"]].text(row) in self._classes
        if self._id is not None and not columns[self._id].filled[row]:
            return False
        own = (n for name, n in self._layout.items() if DIMENSIONS.get(name) in ("time", "share"))
        bare = [columns[n].bare for n in own if columns[n].is_number[row]]
        is_sum = (np.isclose(each[row], np.nansum(each[rows])) and each[row] for each in bare)
        return not all(is_sum)

    @cached_property
    def _classes(self) -> set[str]:
        known = set(map(key_of, catalogue.classes(Payoff)))
        texts = self._table.columns[self._layout["contract"]].texts_in(self._table.live)
        return {text for text in texts if key_of(text) in known}

    def _shapes(self, rows: Integers) -> list[object]:
        """Each name without its numbers and single letters, so that Fund A is like Fund B."""
        if self._id is None:
            return list(rows)
        names = map(self._table.columns[self._id].text, rows.tolist())
        return [re.sub(r"\d+|\b\w\b", "0", name) for name in names]


def _agree(values: Floats, sums: Floats, counts: object) -> Flags:
    """Whether values that are not zero equal sums of so many numbers, up to their rounding."""
    spread = np.sqrt(np.asarray(counts, float))[..., None]
    halves = np.minimum(spread**2, 3 * spread) / 2  # Each number may be half a unit off.
    rounding = halves * np.where(abs(sums) > 500 * halves, 1.0, 0.01 * (abs(sums) > 10))
    return np.asarray((values != 0) & (abs(values - sums) <= rounding + 1e-9 * abs(sums)))
