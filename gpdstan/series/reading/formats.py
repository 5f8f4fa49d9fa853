"""Read any supported file as named sheets of cells. The format is told from the content."""

import io
import json
import os
import re
import sys
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from gpdstan.errors import InputError
from gpdstan.series.limits import MAX_FILE_BYTES, MAX_ROWS
from gpdstan.series.reading.text import Row, decode, split

Source = str | os.PathLike[str] | IO[Any]
_MOST_CELLS = 25 * MAX_ROWS  # of a Parquet file, whose size says little of what it unpacks to


@dataclass(frozen=True)
class Sheet:
    """Rows of cells, which are text or the file's own numbers and dates."""

    rows: list[Row]
    name: str = ""
    separator: str | None = None
    named: bool = False  # the first row is known to hold the names


def _content(source: Source) -> bytes:
    try:
        if source == "-":
            content = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        elif isinstance(source, str | os.PathLike):
            with Path(source).expanduser().open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        else:
            content = source.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return content.encode() if isinstance(content, str) else content


def _check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"the file has more rows than the limit of {MAX_ROWS:,}")


def sheet_of_frame(frame: pd.DataFrame) -> Sheet:
    """Lay out a table under its columns' names."""
    _check_rows(len(frame))
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    for j in np.flatnonzero(frame.dtypes == "object"):  # which may hold lists or records
        for row in cells:
            row[j] = row[j] if is_hashable(row[j]) else str(row[j])
    return Sheet(list(enumerate([[str(name) for name in frame.columns], *cells])), named=True)


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MAX_FILE_BYTES:
            raise InputError(
                f"the workbook unpacks to over {2 * MAX_FILE_BYTES // 2**20} MiB: save it as CSV"
            )
    sheets = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            rows: list[Row] = []
            for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                _check_rows(number)
                rows.append((number, list(cells)))
            sheets.append(Sheet(rows, sheet.title))
    return sheets


def _parquet(content: bytes) -> Sheet:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    _check_rows(file.metadata.num_rows)
    if file.metadata.num_rows * file.metadata.num_columns > _MOST_CELLS:
        raise InputError(f"the file has more cells than the limit of {_MOST_CELLS:,}")
    frame = file.read().to_pandas()
    index = frame.index
    # pandas keeps consecutive years as a range, and can keep an index beside its own column.
    is_positions = index.name is None and index.equals(pd.RangeIndex(len(frame)))
    levels = [n for n, name in enumerate(index.names) if name not in frame.columns]
    return sheet_of_frame(frame if is_positions or not levels else frame.reset_index(levels))


def _json_sheet(document: Any) -> Sheet:
    """Lay out the usual shapes: values, records, rows, columns, and pandas' own."""
    if isinstance(document, list):
        if document and all(isinstance(item, dict) for item in document):
            return sheet_of_frame(pd.json_normalize(document))
        values = ("null" if x is None else x for x in document)
        rows = [x if isinstance(x, list) else [x] for x in values]
        return Sheet(list(enumerate(rows, 1)))
    if not isinstance(document, dict):
        raise InputError("the JSON holds no list or object")
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    objects = {key: value for key, value in document.items() if isinstance(value, dict)}
    if "data" in lists and "columns" in lists:
        return sheet_of_frame(
            pd.DataFrame(lists["data"], lists.get("index"), lists["columns"]).reset_index()
        )
    if len(lists) == 1 and isinstance(next(iter(*lists.values()), None), dict | list):
        return _json_sheet(*lists.values())
    if lists:
        return sheet_of_frame(pd.DataFrame(lists, dtype=object))
    if objects:
        frame = pd.DataFrame(objects)
        by_rows = all(key[:1].isdigit() for key in objects)
        return sheet_of_frame((frame.T if by_rows else frame).reset_index())
    return sheet_of_frame(pd.DataFrame({"index": list(document), "value": list(document.values())}))


def _json(text: str) -> Sheet:
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        return _json_sheet(document)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"the file starts like JSON, but is not a table in it ({error})") from None


def read_sheets(
    source: Source, encoding: str | None, separator: str | None, wanted: list[str], notes: list[str]
) -> list[Sheet]:
    """Read a path, an open file, or "-" for standard input."""
    content = _content(source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a protected workbook: save it as xlsx or CSV")
    if content.startswith((b"PK\x03\x04", b"PAR1")):
        kind = "xlsx" if content.startswith(b"PK") else "Parquet"
        notes.append(f"format: {kind}")
        try:
            return _workbook(content) if kind == "xlsx" else [_parquet(content)]
        except InputError:
            raise
        except Exception as error:  # both libraries raise many kinds on a damaged file
            raise InputError(f"the file is not a whole {kind} file ({error})") from None
    _check_rows(max(content.count(b"\n"), content.count(b"\r")))
    text = decode(content, encoding, wanted, notes)
    bare = re.sub(r"^ *(```|//).*$", "", text, flags=re.MULTILINE)  # as JSON is often pasted
    if re.match(r"\s*(\{|\[\s*([-\d\[{\"\]]|null))", bare):
        notes.append("format: JSON")
        return [_json(bare)]
    rows, found = split(text, separator, notes)
    return [Sheet(rows, separator=found)]
