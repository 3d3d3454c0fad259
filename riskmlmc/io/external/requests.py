"""The runs that are waited for, as a table and as a file."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from riskmlmc.atomic import write_whole
from riskmlmc.io.external.scenario_table import ScenarioTable
from riskmlmc.io.external.state import State
from riskmlmc.io.output import csv_text

if TYPE_CHECKING:
    import pandas as pd


def request_of(state: State, table: ScenarioTable) -> "pd.DataFrame":
    """A row for each missing run."""
    import pandas as pd

    chosen = state.is_missing
    places = state.places[chosen]
    own = {
        "run": state.runs[chosen],
        "scenario": table.labels[places],
        "inner_paths": state.inner_paths[chosen],
        "seed": state.seeds[chosen],
    }
    return pd.DataFrame(own | {name: column[places] for name, column in table.columns.items()})


def request_path(state: State, folder: Path) -> Path:
    """Each round keeps its whole request. The open one may also have a file of what is left."""
    return folder / f"request-{len(state.ends)}{'' if state.is_untouched else '-missing'}.csv"


def write_request(state: State, table: ScenarioTable, folder: Path) -> None:
    """Write the file of the missing runs, if there are any, and remove any older list of them."""
    for old in folder.glob("request-*-missing.csv"):
        with contextlib.suppress(OSError):  # On Windows, a file that is open stays.
            old.unlink()
    if not state.is_done:
        text = csv_text(request_of(state, table))
        # Many programs stumble on a byte-order mark. Excel needs it only beyond ASCII.
        encoding = "ascii" if text.isascii() else "utf-8-sig"
        write_whole(request_path(state, folder), text.encode(encoding))
