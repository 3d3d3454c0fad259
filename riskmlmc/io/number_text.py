"""Numbers as people and spreadsheets write them: ``1.234,5``, ``1 234``, ``3.1%``, ``(20)``."""

import functools
import re
from dataclasses import dataclass

CURRENCY = r"(?:[$€£¥]|EUR|USD|GBP|CHF)"
NUMBER = re.compile(
    rf"(?P<sign>[-+]?)\s*{CURRENCY}?\s*(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    rf"\s*(?:(?P<percent>%)|{CURRENCY})?",
    re.ASCII,
)
# Most cells take this short cut. It leaves out what could be a thousands mark, as in 1.234.
USUAL = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d+(?P<decimals>\.\d+)?", re.ASCII)
# Typographic minus signs, apostrophes and spaces, and their plain forms.
PLAIN = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")
PLAIN |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width characters


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:([{thousands}' ])\d{{2,3}}(?=\1))*[{thousands}' ]\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class WrittenNumber:
    """The value of a text under each decimal mark that it is valid with."""

    readings: dict[str, float]
    percent: bool

    @property
    def mark(self) -> str | None:
        """The decimal mark, if the text is valid with only one."""
        return next(iter(self.readings)) if len(self.readings) == 1 else None


@functools.lru_cache(maxsize=4096)  # Most columns repeat a few values.
def parse(text: str) -> WrittenNumber | None:
    """The number in a text, or None if it is not one."""
    if usual := USUAL.fullmatch(text):
        return WrittenNumber(dict.fromkeys("." if usual["decimals"] else ".,", float(text)), False)
    text = text.translate(PLAIN).removeprefix("'").strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = NUMBER.fullmatch(text)
    if match is None or (match["sign"] and match["inner_sign"]):
        return None
    readings = {}
    for mark, grammar in GRAMMARS.items():
        if grammar.fullmatch(match["digits"]):
            plain = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
            # A percent sign moves the exponent, so that 3.1% is the very same double as 0.031.
            exponent = int((match["exponent"] or "e0")[1:][:6]) - (2 if match["percent"] else 0)
            readings[mark] = float(f"{match['sign']}{match['inner_sign']}{plain}e{exponent}")
    return WrittenNumber(readings, bool(match["percent"])) if readings else None


def from_percent(value: float) -> float:
    """A number of percent as a share, rounded as if it had been written as one."""
    mantissa, _, exponent = repr(value).partition("e")
    return float(f"{mantissa}e{int(exponent or 0) - 2}")
