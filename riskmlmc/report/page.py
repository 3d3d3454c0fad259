"""An SCR and its evidence as one self-contained web page. All text is escaped here."""

import base64
import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from riskmlmc.io.tables.account import COLUMN_HEADINGS, FileAccount
from riskmlmc.report.text import amount, method_lines
from riskmlmc.risk.result import RiskResult
from riskmlmc.solvency.evidence import Evidence

if TYPE_CHECKING:
    import pandas as pd

SECTIONS = {
    "standalone": (
        "Risk factors",
        "The SCR if only one factor moved during the year, and what holding them together saves.",
    ),
    "factors": (
        "Contributions of the factors",
        "Each factor's mean part in a loss that equals the SCR. They add up to it.",
    ),
    "contributions": (
        "Segments",
        "Each segment's mean loss in the worst 0.5% of years. The total is the expected shortfall.",
    ),
    "standard_formula": (
        "Standard formula",
        "The fall in available capital under each instant shock. Other modules are left out.",
    ),
    "scenarios": (
        "Scenarios at the quantile",
        "The market after one year, in scenarios whose loss is about the SCR.",
    ),
    "martingale": (
        "Martingale tests",
        "Simulated values against today's prices. The intervals hold together at 99%.",
    ),
    "leakage": (
        "Leakage test",
        "Each with-profits fund's assets against the value of all that leaves it, at 99%.",
    ),
    "levels": ("Inner sampling", "How many scenarios went on to each count of inner paths."),
}
MONEY = (
    "scr",
    "contribution",
    "loss",
    "error",
    "assets",
    "policyholders",
    "expenses",
    "insurer",
    "leakage",
)
RATIOS = ("expected", "simulated", "low", "high")
HEADINGS = {"scr": "SCR", "spot": "index", "discount": "discount factor", "cost": "inner paths"}


def _cell(column: str, value: Any, resolution: float) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if column in MONEY:
        return amount(value, resolution)
    if column in ("share", "short_rate"):
        return f"{value:z.1%}" if column == "share" else f"{value:z.2%}"
    if column in RATIOS or not math.isfinite(value) or value != round(value):
        return f"{value:.4f}" if abs(value) >= 1e-3 else f"{value:.3g}"
    return f"{value:,.0f}"


def _table(frame: "pd.DataFrame", resolution: float) -> str:
    if "converged" in frame and frame["converged"].all():
        frame = frame.drop(columns="converged")
    records = frame.to_dict("records")
    kinds = {name: ' class="text"' * isinstance(value, str) for name, value in records[0].items()}
    names = {name: HEADINGS.get(str(name), str(name).replace("_", " ")) for name in kinds}
    lines = ["<tr>" + "".join(f"<th{kinds[n]}>{escape(names[n])}</th>" for n in kinds) + "</tr>"]
    for record in records:
        is_total = record is records[-1] and "total" in record.values()
        cells = (
            f"<td{kinds[n]}>{escape(_cell(str(n), v, resolution))}</td>" for n, v in record.items()
        )
        lines.append(('<tr class="total">' if is_total else "<tr>") + "".join(cells) + "</tr>")
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def _facts(facts: Iterable[tuple[str, str]]) -> str:
    cells = ("".join(f'<td class="text">{escape(text)}</td>' for text in fact) for fact in facts)
    return '<table class="facts">' + "\n".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def _section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{escape(title)}</h2><p>{escape(note)}</p>\n{body}</section>"


def _cards(result: RiskResult) -> str:
    error = result.known_error
    low, high = (amount(end, error) for end in result.interval())
    capital, ratio = result.available_capital, result.solvency_ratio
    capital_error = result.available_capital_error or 0.0
    cards = [
        (
            "Solvency Capital Requirement",
            amount(result.value, error),
            f"95% interval {low} to {high}",
        ),
        (
            "Available capital",
            "unknown" if capital is None else amount(capital, capital_error),
            f"error {amount(capital_error, capital_error)}",
        ),
        (
            "Solvency ratio",
            "undefined" if ratio is None else f"{ratio:.0%}",
            "capital over the SCR",
        ),
    ]
    shown = (f"<div><span>{a}</span><b>{b}</b><span>{c}</span></div>" for a, b, c in cards)
    return f'<div class="cards">{"".join(shown)}</div>'


def _assumptions(result: RiskResult) -> list[str]:
    verdicts = {True: "holds", False: "not relied on", None: "not tested"}
    rows = [(own.name, f"{verdicts[own.holds]}. {own.note}") for own in result.assumptions]
    note = "What the method assumes of the model, and what this run's tests found."
    return [_section("Assumptions", note, _facts(rows))] if rows else []


def _account(account: FileAccount) -> str:
    def row(tag: str, texts: Sequence[str]) -> str:
        *words, total = map(escape, texts)
        cells = "".join(f'<{tag} class="text">{own}</{tag}>' for own in words)
        return f"<tr>{cells}<{tag}>{total}</{tag}></tr>"

    rows = [row("th", COLUMN_HEADINGS), *(row("td", own) for own in account.columns)]
    remarks = "".join(f"<p>{escape(text)}</p>" for text in account.remarks)
    table = "<table>\n" + "\n".join(rows) + f"\n</table>{remarks}"
    return _section(f"Input: {PurePath(account.source).name}", f"Read as {account.content}.", table)


def _warning(text: str) -> str:
    return f'<div class="status warning">{escape(text)}</div>'


def _status(evidence: Evidence) -> list[str]:
    result = evidence.result
    lines = list(map(_warning, evidence.warnings))
    if not result.converged:
        return ['<div class="status warning"><b>The run did not converge.</b></div>', *lines]
    error, sampling, bias = (
        amount(x, result.rmse) for x in (result.rmse, result.std_error, result.bias)
    )
    return [
        f'<div class="status">The run converged. Its root-mean-square error is {error}: '
        f"{sampling} from sampling and {bias} from bias. That covers the simulation, and not the "
        "choice of model or its parameters.</div>",
        *lines,
    ]


def _charts(evidence: Evidence) -> str:
    from riskmlmc.report import charts  # Importing Matplotlib takes a while.

    result, drawn = evidence.result, {}
    if evidence.distribution is not None and math.isfinite(evidence.distribution.density.sum()):
        drawn["The loss's density"] = charts.distribution_chart(evidence.distribution, result)
    if result.iterates and math.isfinite(result.rmse):
        drawn["The path of the search"] = charts.search_chart(result)
    image = '<img alt="{}" src="data:image/svg+xml;base64,{}">'
    return "".join(image.format(escape(a), base64.b64encode(s).decode()) for a, s in drawn.items())


def report_page(
    evidence: Evidence,
    parameters: Sequence[tuple[str, str]] = (),
    digests: Mapping[str, str] | None = None,
    accounts: Sequence[FileAccount] = (),
) -> str:
    """An SCR and its evidence as one self-contained web page.

    Parameters
    ----------
    evidence
        From `gather_evidence`. A table that it lacks is left out.
    parameters
        Pairs of a label and a text, shown under "Repeating this run".
    digests
        Each input file's SHA-256, by its name.
    accounts
        How each file was understood. `read_run_file` gives these, `digests` and `parameters`.

    Returns
    -------
    str
        The HTML, with its style and charts inside and all text escaped. Save it as UTF-8.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> risk = rm.NestedRisk(rm.Equity(100), rm.BlackScholes(spot=100, rate=0.05, vol=0.2))
    >>> evidence = rm.Evidence(risk.scr(rel_rmse=0.02, rng=1), None, tables={}, warnings=())
    >>> page = rm.report_page(evidence, parameters=[("Book", "Smith & Sons")])
    >>> "The run converged" in page, "Smith &amp; Sons" in page
    (True, True)
    """
    result = evidence.result
    resolution = result.known_error
    sections = [
        _section(title, note, _table(evidence.tables[name], resolution))
        for name, (title, note) in SECTIONS.items()
        if len(evidence.tables.get(name, ()))
    ]
    packages = (f"{name} {version(name)}" for name in ("riskmlmc", "numpy", "scipy", "numba"))
    facts = [
        ("Seed", str(result.seed)),
        *method_lines(result),
        ("Cost", f"{result.cost:,.0f} inner paths in {result.seconds:.1f} s"),
        ("Versions", ", ".join([*packages, f"Python {platform.python_version()}"])),
        *parameters,
        *((f"SHA-256 of {name}", digest) for name, digest in (digests or {}).items()),
    ]
    note = "The same inputs, versions and seed give the same figures on a like processor."
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            "<title>Solvency Capital Requirement</title>",
            f"<style>\n{files(__package__).joinpath('page.css').read_text()}</style></head><body>",
            "<h1>Solvency Capital Requirement</h1>",
            "<p>The 99.5% quantile of the one-year loss in available capital.</p>",
            _cards(result),
            *_status(evidence),
            *(_warning(f"{own.source}: {text}") for own in accounts for text in own.warnings),
            f'<div class="pair">{_charts(evidence)}',
            *sections,
            "</div>",
            *_assumptions(result),
            *map(_account, accounts),
            _section("Repeating this run", note, _facts(facts)),
            "</body></html>\n",
        ]
    )
