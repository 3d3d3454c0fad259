"""A large insurer that is generated from a seed: the load on which speed is measured.

All its figures are made up. Money is in euros.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np

from riskmlmc import checks
from riskmlmc.atomic import PathLike
from riskmlmc.io.example import example_run_file, write_files
from riskmlmc.io.large_example import assets, policies
from riskmlmc.io.run_file import RUN_FILE_NAME

POLICIES, ASSETS, SEED = 100_000, 5000, 2027


def write_large_example(
    folder: PathLike, policy_rows: int = POLICIES, asset_rows: int = ASSETS
) -> Path:
    """Write its files into a folder, overwriting nothing. Returns the run file there.

    With fewer rows each stands for more, so the balance sheet keeps about its size.
    """
    policy_rows = checks.whole(20)("policy_rows", policy_rows)
    asset_rows = checks.whole(40)("asset_rows", asset_rows)
    first, second = np.random.default_rng(SEED).spawn(2)
    tables = policies.tables(first, policy_rows, POLICIES / policy_rows)
    tables |= assets.tables(second, asset_rows)
    contents = {
        f"{name}.csv": own.to_csv(index=False, lineterminator="\n").encode()
        for name, own in tables.items()
    }
    contents[RUN_FILE_NAME] = files(__package__).joinpath(RUN_FILE_NAME).read_bytes()
    contents["curve.csv"] = example_run_file().with_name("curve.csv").read_bytes()
    return write_files(folder, contents)
