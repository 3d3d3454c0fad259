"""Read a product's tables: premium rates, and figures by policy year."""

import re

import numpy as np

from riskmlmc import checks
from riskmlmc.io.tables import layouts, vocabulary
from riskmlmc.io.tables.column import tenor_years
from riskmlmc.io.tables.headers import Header, given_size, header_of, size_of
from riskmlmc.io.tables.table import Table, repeated
from riskmlmc.io.tables.units import UNITS, WITHIN_A_YEAR, Dimension
from riskmlmc.io.tables.workbook import Source, Workbook
from riskmlmc.numerics.arrays import Flags, Floats
from riskmlmc.payoffs.life.premiums import PremiumTable

# A premium of more than this share of the sum assured a year is more likely to be per thousand.
LARGEST_USUAL_RATE = 0.5
ALL_TERMS = ("life", "wholelife", "wl", "999", "9999")
WITHIN_A_YEAR_WORDS = [word for word, own in UNITS.items() if own is WITHIN_A_YEAR]
SCALE_WORDS = [word for word, own in UNITS.items() if own.sizes.get("share", 1) != 1]
SCALES = {UNITS[word] for word in SCALE_WORDS}
# Policy years that share a figure: "3-5", and the last ones, as in "6+", "ab 6" or "6 et plus".
BAND = re.compile(r"(\d+)\s*(?:-|\u2013|to|à|bis)\s*(\d+)")
LAST = re.compile(r"(\d+)\s*(?:\+|(?:et|and|or|und) .*)|(?:ab|from|>=|≥)\s*(\d+)")
LATER = ("thereafter", "ultimate", "later", "ensuite", "danach")


def read_premium_table(
    path: Source,
    column: str | None = None,
    *,
    frequency: int = 1,
    decimals: int | None = None,
    unit: str | float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> PremiumTable:
    """Read premium rates by age at entry and original term.

    The table has a column of ages, and either a column of terms and one of rates, or a column of
    rates for each term, or just one of rates for all terms. An empty cell of ages repeats the one
    above it. A term of 999, 9999 or ``life`` is whole life.

    Parameters
    ----------
    path
        The file or the DataFrame.
    column
        That of the rates, if there are several.
    frequency, decimals
        As for `PremiumTable`. lifelib's rates are monthly and rounded to cents: 12 and 2.
    unit
        That of the rates, such as ``"per mille"``, or a number to multiply them by. By default it
        is the header's, or else 1.
    sheet, decimal, encoding
        The sheet, the decimal mark and the text encoding, where the file leaves them open.

    Returns
    -------
    PremiumTable
        For `Assurance` and `read_policies`.

    Raises
    ------
    InputError
        If the file cannot be read, a rate is given twice, or the unit is in doubt.

    Examples
    --------
    >>> import pandas as pd
    >>> grid = pd.DataFrame({"Age": [40, 41], "10": [1.5, 1.6], "20": [2.5, 2.7]})
    >>> round(read_premium_table(grid, unit="per mille").premium(100_000, 41, 20), 2)
    270.0
    """
    table = layouts.along_an_axis(Workbook(path, encoding).sheet(sheet), _is_age, decimal)
    by_age = _axis(
        table, [n for n, own in enumerate(table.headers) if _is_age(own)], "age at entry"
    )
    by_term = [n for n, own in enumerate(table.headers) if _means(own, "term", "original_term")]
    if table.headers[by_age].mentions(["attained", "atteint", "current"]):
        raise table.error("premium rates must be by the age at entry, and not the attained age")
    ages = _whole_years(table, by_age, fills_down=bool(by_term))
    others = [n for n in table.unused if n not in by_term]
    heads = {n: _term(table.parts[n][-1]) for n in others if table.parts[n]}
    if not by_term and column is None and any(own is not None for own in heads.values()):
        for number in (n for n in others if heads.get(n) is None):
            raise table.error(f"column {table.shown(number)!r} is not named by a term in years")
        terms = {n: np.full(len(ages), heads[n]) for n in others}
    else:
        own = _whole_years(table, by_term[0]) if by_term else np.full(len(ages), np.inf)
        terms = {_chosen(table, others, column): own}
    rates: dict[tuple[float, float | None], float] = {}
    for number, years in terms.items():
        values = _values(table, number, "share", unit, frequency)
        rows = table.live & ~np.isnan(values + ages + years)
        if len(terms) == 1:
            table.fault(~table.columns[number].filled, number, "the cell is empty")
        keys = ages * 1000 + np.minimum(years, 999)
        table.fault(repeated(keys, rows), number, "an earlier row has the same age and term")
        is_doubtful = rows & (values * frequency > LARGEST_USUAL_RATE) & (unit is None)
        table.fault(is_doubtful, number, "is this for each unit of sum assured? Give unit=")
        for age, term, rate in zip(ages[rows], years[rows], values[rows], strict=True):
            if (key := (age, None if term == np.inf else term)) in rates and len(terms) > 1:
                raise table.error(f"two columns have the term {table.shown(number)!r}")
            rates[key] = rate
    table.raise_faults()
    premiums = PremiumTable(rates, frequency, decimals)
    table.close(f"{len(rates):,} premium rates")
    return premiums


def read_by_policy_year(
    path: Source,
    column: str | None = None,
    *,
    unit: str | float | None = None,
    amounts: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[float, ...]:
    """Read lapse rates, surrender charges, commission or surrender values by policy year.

    Parameters
    ----------
    path
        The file or the DataFrame. It has a column of policy years, which count from 0 or from 1.
    column
        That of the figures, if there are several.
    unit
        Theirs, such as ``"percent"``, or a number to multiply them by. By default it is that of the
        header or the cell, or else 1.
    amounts
        Whether they are amounts of money, and not shares.
    sheet, decimal, encoding
        The sheet, the decimal mark and the text encoding, where the file leaves them open.

    Returns
    -------
    tuple of float
        From the first policy year on. A contract keeps the last one for all later years.

    Raises
    ------
    InputError
        If the file cannot be read, or a year is missing or is given twice.

    Examples
    --------
    >>> import pandas as pd
    >>> read_by_policy_year(pd.DataFrame({"Policy year": [1, 2, 3], "Lapse (%)": [10, 8, 5]}))
    (0.1, 0.08, 0.05)
    """
    table = layouts.along_an_axis(Workbook(path, encoding).sheet(sheet), _is_policy_year, decimal)
    named = [n for n, own in enumerate(table.headers) if _is_policy_year(own)]
    axis = _axis(table, named, "policy year")
    spans, number = _policy_years(table, axis), _chosen(table, table.unused, column)
    dimension: Dimension = "amount" if checks.flag("amounts", amounts) else "share"
    values = _values(table, number, dimension, unit, None)
    values[table.columns[number].dashes] = 0.0
    table.fault(~table.columns[number].filled, number, "the cell is empty")
    table.raise_faults()
    found: dict[int, float] = {}
    for row in np.flatnonzero(table.live).tolist():
        first, last = spans[row] or [max(found, default=0) + 1] * 2
        for year in range(int(first), int(last) + 1):
            if year in found:
                raise table.error(f"two rows have the policy year {year}")
            found[year] = float(values[row])
    for missing in sorted(set(range(1, max(found, default=2))) - set(found)):
        raise table.error(f"there is no row for the policy year {missing}")
    table.close(f"{len(found)} policy years")
    return tuple(found[year] for year in sorted(found))


def _policy_years(table: Table, number: int) -> list[tuple[float, float] | None]:
    """The first and the last of each row, or None for those after all the others."""
    texts = [table.columns[number].text(row).casefold() for row in range(len(table.live))]
    matches = [BAND.fullmatch(own) or LAST.fullmatch(own) for own in texts]
    is_plain = np.array(
        [not (own or text in LATER) for own, text in zip(matches, texts, strict=True)]
    )
    years, spans = _whole_years(table, number, rows=is_plain), list[tuple[float, float] | None]()
    for year, match, plain in zip(years.tolist(), matches, is_plain.tolist(), strict=True):
        ends = [float(own) for own in match.groups() if own] if match else [year] * plain
        spans.append(
            (min(ends[0], checks.LONGEST_TERM), min(ends[-1], checks.LONGEST_TERM))
            if ends
            else None
        )
    return spans


def _means(header: Header, *quantities: str) -> bool:
    name = header.named_in(vocabulary.POLICIES | {n: n for n in quantities}, vocabulary.DIMENSIONS)
    return name in quantities


def _is_age(header: Header) -> bool:
    return _means(header, "age", "entry_age")


def _is_policy_year(header: Header) -> bool:
    return header.key in vocabulary.POLICY_YEARS


def _term(text: str) -> float | None:
    if "".join(filter(str.isalnum, text.casefold())) in ALL_TERMS:
        return np.inf
    try:
        years = float(text.replace(",", "."))
    except ValueError:
        years = tenor_years(text) or 0.0
    return years if years > 0 and years.is_integer() else None


def _axis(table: Table, named: list[int], meaning: str) -> int:
    if len(named) > 1:
        raise table.error(f"{table.listed(named)} could each be the {meaning}")
    number = named[0] if named else 0
    table.use(number, meaning)
    return number


def _whole_years(
    table: Table, number: int, fills_down: bool = False, rows: Flags | bool = True
) -> Floats:
    """A column of ages, terms or policy years. Whole life is infinite."""
    column, header = table.columns[number], table.headers[number]
    texts = [str(own).strip() for own in column.distinct]
    for_life = column.spread([_term(own.removesuffix(".0")) == np.inf for own in texts])
    size = size_of(header.units, "time")
    if size is None:
        raise table.error(f"column {table.shown(number)!r} is not in years or months")
    years = column.numbers("time", size, ~for_life & rows)
    years = np.where(for_life, np.inf, years)
    if fills_down:
        years = years[np.maximum.accumulate(np.arange(len(years)) * (column.filled & table.live))]
    is_sound = for_life | (
        (years == np.round(years)) & (years >= 0) & (years <= checks.LONGEST_TERM)
    )
    table.fault(
        ~is_sound & rows, number, f"this must be whole years, from 0 to {checks.LONGEST_TERM}"
    )
    if number in table.unused:
        table.use(number, "term")
    return years


def _chosen(table: Table, candidates: list[int], column: str | None) -> int:
    if column is not None:
        return table.column(column, "column")
    numeric = [n for n in candidates if table.columns[n].is_number[table.live].any()]
    if len(numeric) != 1:
        choice = f"Give column= one of {table.listed(numeric)}" if numeric else "It has none"
        raise table.error(f"the table must have one column of figures. {choice}", "column")
    return numeric[0]


def _values(
    table: Table, number: int, dimension: Dimension, unit: str | float | None, frequency: int | None
) -> Floats:
    """A column's figures. A unit that is not just the header's has to be given."""
    header, shown = table.headers[number], table.shown(number)
    units = [own for own in header.units if "time" not in own.sizes]
    around = [header, *map(header_of, table.title)]
    if frequency in (1, None) and any(own.mentions(WITHIN_A_YEAR_WORDS) for own in around):
        advice = "Give frequency=, such as 12" if frequency else "Give the figures of a whole year"
        raise table.error(f"column {shown!r} seems to be for a month or a quarter. {advice}")
    units = [own for own in units if own is not WITHIN_A_YEAR]
    size = size_of(units, dimension) if unit is None else given_size("unit", unit, dimension)
    column = table.columns[number]
    is_bare = not units and (table.live & column.is_number & ~column.has_own_unit).any()
    is_scaled = any(own.mentions(SCALE_WORDS) or SCALES & {*own.units} for own in around)
    if size is None or (unit is None and is_bare and is_scaled):
        problem = f"its name or a title gives column {shown!r} a unit"
        raise table.error(f"{problem}. Give it, or a number to multiply by, as unit=", "unit")
    table.use(number, "figures", " ".join(own.name for own in units) if unit is None else str(unit))
    return column.numbers(dimension, size)
