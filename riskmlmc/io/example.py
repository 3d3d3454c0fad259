"""The example insurer that ships with the package."""

from collections.abc import Mapping
from pathlib import Path

from riskmlmc.atomic import PathLike
from riskmlmc.checks import InputError
from riskmlmc.io.run_file import RUN_FILE_NAME

EXAMPLE_FILES = (RUN_FILE_NAME, "curve.csv", "life_table.csv", "policies.csv", "assets.csv")


def example_run_file() -> Path:
    """The example's run file: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "data" / RUN_FILE_NAME
    return installed if installed.exists() else package.parent / "data" / RUN_FILE_NAME


def write_example(folder: PathLike) -> Path:
    """Copy the example into a folder, overwriting nothing. Returns the run file there."""
    source = example_run_file()
    return write_files(
        folder, {name: source.with_name(name).read_bytes() for name in EXAMPLE_FILES}
    )


def write_files(folder: PathLike, contents: Mapping[str, bytes]) -> Path:
    """Write a run's files into a folder that has none of them. Returns the run file there."""
    target = Path(folder)
    taken = [name for name in contents if (target / name).exists()]
    if taken:
        raise InputError(f"{target} already has {', '.join(taken)}. Choose another folder")
    try:
        target.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (target / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return target / RUN_FILE_NAME
