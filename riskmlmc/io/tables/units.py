"""The units that a header or an option may name, and what each multiplies a number by."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from riskmlmc.numerics.arrays import Floats

Dimension = Literal["time", "share", "amount", "count"]


@dataclass(frozen=True, eq=False)
class Unit:
    """A unit's name, and its size in each dimension that it suits: in years, shares or ones."""

    name: str
    sizes: dict[Dimension, Fraction]


def _time(name: str, in_a_year: int) -> Unit:
    return Unit(name, {"time": Fraction(1, in_a_year)})


def _share(name: str, in_one: int) -> Unit:
    return Unit(name, {"share": Fraction(1, in_one)})


def _multiple(name: str, size: int) -> Unit:
    """An amount "x 1000" is in thousands, while "1000 q(x)" is a thousand times the rate."""
    return Unit(
        name, {"amount": Fraction(size), "count": Fraction(size), "share": Fraction(1, size)}
    )


YEARS, MONTHS, DAYS = _time("years", 1), _time("months", 12), _time("days", 365)
PERCENT, THOUSANDS = _share("percent", 100), _multiple("thousands", 1000)
MILLIONS = _multiple("millions", 10**6)
# It is only ever a unit in brackets or beside a currency, as it is also the initial of "male".
LETTER_M = Unit("m", {"time": Fraction(1, 12), "amount": Fraction(10**6)})
# Arguments are stated for a year, so what is stated for a month or a quarter suits none.
WITHIN_A_YEAR = Unit("per month or quarter", {})

# Each unit's words, without accents or capitals. `headers` has turned phrases into single words.
_WORDS = {
    YEARS: "year years yr yrs an ans annee annees jahr jahre jahren",
    _time("half-years", 2): "semesters semestres halbjahre",
    _time("quarters", 4): "quarter quarters trimestres quartale",
    MONTHS: "month months mth mths mos mois monat monate monaten",
    _time("weeks", 52): "week weeks semaines wochen",
    DAYS: "day days jour jours tag tage tagen",
    _share("shares", 1): "share decimal",
    PERCENT: "percent pct percentage pourcent pourcentage prozent",
    _share("per mille", 1000): "permille permil promille",
    _share("basis points", 10**4): "bp bps per10000",
    _share("per 100,000", 10**5): "per100000",
    Unit("cents", {"amount": Fraction(1, 100)}): "cent cents pence centimes",
    THOUSANDS: "thousand thousands tsd tausend milliers",
    _multiple("ten thousands", 10**4): "10000",
    _multiple("hundred thousands", 10**5): "100000 lakh lakhs",
    MILLIONS: "million millions mn mln mio millionen",
    _multiple("crores", 10**7): "crore crores",
    _multiple("billions", 10**9): "billion billions bn mrd milliard milliards milliarden",
    WITHIN_A_YEAR: "monthly quarterly mensuel mensuelle monatlich monatliche "
    "trimestriel trimestrielle",
}
UNITS = {word: unit for unit, words in _WORDS.items() for word in words.split()}
LETTERS = {"m": LETTER_M, "mm": MILLIONS, "k": THOUSANDS, "y": YEARS, "d": DAYS}


def scaled(values: Floats, size: Fraction) -> Floats:
    """Numbers times a unit's size. A power of ten moves the point, so 3.1 percent is 0.031."""
    if size == 1:
        return values
    result = values * size.numerator / size.denominator
    if size <= 0 or not math.log10(size).is_integer():
        return result
    distinct, places = np.unique(result, return_inverse=True)
    return np.array([f"{value:.15g}" for value in distinct.tolist()], np.float64)[places]
