from pathlib import Path

import pytest

REAL_FILES = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def real_files():
    """Third parties' files, which are not in the repository."""
    if not REAL_FILES.is_dir():
        pytest.skip("the EIOPA, life-table and lifelib files are not in ../shared/data")
    return REAL_FILES


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write_file
