"""A file or a DataFrame as sheets of cells."""

import io
import zipfile
import zlib
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, cast
from xml.etree.ElementTree import ParseError

import numpy as np

from riskmlmc.atomic import PathLike
from riskmlmc.checks import InputError, suggest
from riskmlmc.io.files import LARGEST_UNPACKED_BYTES, decode, read_bytes
from riskmlmc.io.tables.delimited import text_sheet
from riskmlmc.io.tables.formats import PLAIN
from riskmlmc.io.tables.frames import PARQUET_SIGNATURE, cell_of, frame_sheet, parquet_sheet
from riskmlmc.io.tables.sheets import Sheet, require_within_limits
from riskmlmc.io.tables.xlsx import SheetXml

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "PathLike | pd.DataFrame"

ZIP_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Workbook:
    """A file as sheets. A text file, a Parquet file and a DataFrame have one, with no name."""

    def __init__(self, path: Source, encoding: str | None = None) -> None:
        self._frame = path if hasattr(path, "itertuples") else None
        self.source = str(path) if self._frame is None else "the DataFrame"
        self._content = read_bytes(cast(PathLike, path)) if self._frame is None else b""
        self._archive: zipfile.ZipFile | None = None
        self.sheet_names: list[str] = []
        self.text = ""
        if self._content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
            self._open_workbook()
        elif self._frame is None and not self._content.startswith(PARQUET_SIGNATURE):
            self.text, self._content = decode(self.source, self._content, encoding), b""

    def sheet(self, name: str | None = None) -> Sheet:
        """The named sheet, or the only one that holds a table."""
        if not self.sheet_names:
            if name is not None:
                raise InputError(f"{self.source}: there are no sheets, so no {name!r}", "sheet")
            if self._frame is not None:
                return frame_sheet(self._frame)
            if self._content:
                return parquet_sheet(self.source, self._content)
            return text_sheet(self.source, self.text)
        if name is not None:
            for known in self.sheet_names:
                if known.strip().casefold() == str(name).strip().casefold():
                    return self._workbook_sheet(known).trimmed()
            hint = suggest(str(name), self.sheet_names)
            raise InputError(f"{self.source}: there is no sheet {name!r}. {hint}", "sheet")
        sheets = {known: self._workbook_sheet(known) for known in self.sheet_names}
        # A sheet of notes has a single column, so it is not a table.
        widths = {n: (s.cells != "").sum(axis=1).max(initial=0) for n, s in sheets.items()}
        tables = [n for n in widths if widths[n] > 1] or [n for n in widths if widths[n]][:1]
        if len(tables) > 1:
            raise InputError(f"{self.source}: give sheet=, one of {', '.join(tables)}", "sheet")
        return sheets[(tables or self.sheet_names)[0]].trimmed()

    def _open_workbook(self) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            if self._content.startswith(ZIP_SIGNATURE):
                archive = zipfile.ZipFile(io.BytesIO(self._content))
                if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED_BYTES:
                    most = LARGEST_UNPACKED_BYTES >> 30
                    raise InputError(f"{self.source}: the workbook unpacks to more than {most} GB")
                self._archive = archive if "xl/workbook.xml" in archive.namelist() else None
            self._workbook = CalamineWorkbook.from_filelike(io.BytesIO(self._content))
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.source}: the workbook cannot be read: {error}") from None
        self.sheet_names = self._workbook.sheet_names

    def _workbook_sheet(self, name: str) -> Sheet:
        from python_calamine import CalamineError

        source = f"{self.source}, sheet {name}"
        try:
            xml = SheetXml(self._archive, name) if self._archive else None
            if xml:
                xml.require_compact(source)
            own = self._workbook.get_sheet_by_name(name, load_merged_cells=False)
            if not xml and own.end:
                require_within_limits(source, own.end[0] + 1, own.end[1] + 1)
            grid = own.to_python(skip_empty_area=False)
            faults, formats = (dict(xml.faults()), dict(xml.formats())) if xml else ({}, {})
            merged = tuple(xml.merged_down()) if xml else ()
        except (CalamineError, zipfile.BadZipFile, zlib.error, KeyError, ParseError) as error:
            raise InputError(f"{source}: cannot be read: {error}") from None
        height, width = np.max([(len(grid), len(grid[0]) if grid else 0), *faults], axis=0)
        cells = np.full((height, width), "", object)
        for number, row in enumerate(grid):
            cells[number, : len(row)] = list(map(cell_of, row))
        for (number, column), text in faults.items():
            cells[number - 1, column - 1] = text
        places = np.arange(1, height + 1), np.arange(1, width + 1)
        sheet = Sheet(source, cells, *places, name, hides_errors=xml is None, merged=merged)
        if not formats:
            return sheet
        signs = np.full(cells.shape, PLAIN, object)
        for (number, column), sign in formats.items():
            signs[number - 1 : number, column - 1 : column] = sign
        return replace(sheet, formats=signs)
