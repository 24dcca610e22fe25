"""The one reader of users' tables: CSV as people save it, xlsx and Parquet."""

from __future__ import annotations

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.dates import parse_times
from cosim.errors import InputError
from cosim.files import decode, read_bytes
from cosim.samples import Floats

MAX_TABLE_BYTES = 1_000_000_000  # unpacked
MAX_TITLE_ROWS = 30
_SEPARATORS = (",", ";", "\t", "|", " ")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_GROUPED = {mark: rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ",."}
_SPREADSHEET_1970 = 25_569  # days
_UNIT_SPELLINGS = (
    ("²", "2"),
    ("°", "deg"),
    ("%", "pct"),
    ("µ", "u"),
    ("μ", "u"),
    ("³", "3"),
    ("^", ""),
    ("_per_", "_"),
)

# Endings that are surely a unit, so that a column in one is refused and not overlooked.
_OTHER_UNITS = {
    "ppb",
    "ppm",
    "ft",
    "feet",
    "mm",
    "permille",
    "promille",
    "fts",
    "fts2",
    "kmhs",
    "bft",
    "ngm3",
    "gm3",
    "miles",
}
METRES = {"": 1.0, "m": 1.0, "km": 1000.0, "cm": 0.01}
SPEED_UNITS = (
    dict.fromkeys(("ms", "mps", "ms1"), 1.0) | dict.fromkeys(("kmh", "kph", "kmph"), 1 / 3.6) | {"mph": 0.44704}
)
SPEED_UNITS |= dict.fromkeys(("knots", "kt", "kn"), 1852 / 3600)


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. A header is one of ``names``, then optionally one of ``units``."""

    names: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)  # spelling: factor to our unit; "" for none given
    required: bool = True
    unit_flag: str = ""  # the flag that settles a header without a unit

    def unit_in(self, header: str) -> str | None:
        """The unit that a header gives, "" if none, and None if the header is another column's."""
        words = _words(header)
        for name in sorted(self.names, key=len, reverse=True):
            if words == name or words.startswith(f"{name}_"):
                unit = words.removeprefix(name).removeprefix("_in_").replace("_", "")
                # A bracket holds a unit, known or not; any other ending may belong to another column.
                bracketed = _words(re.split(r"[\[(]", header)[0]) == name
                if not unit or (self.units and (unit in self.units or unit in _OTHER_UNITS or bracketed)):
                    return unit
        return None


TIME = Column(
    ("time", "t", "timestamp", "datetime", "date_time", "seconds", "timestep_time", "time_offset", "date"),
    {"": 1, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "utc": 1, "ms": 1e-3, "min": 60, "h": 3600},
)


def _words(header: str) -> str:
    text = header.lower()
    for written, plain in _UNIT_SPELLINGS:
        text = re.sub(r"[^a-z0-9²°%µμ³^]+", "_", text).replace(written, plain)
    return text.strip("_")


def _unit(text: str) -> str:
    return _words(text).replace("_", "")


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pd.DataFrame  # under the readers' keys; the index is the row number in the file
    headers: Mapping[str, str]
    columns: Mapping[str, Column]
    comma_is_separator: bool

    def __contains__(self, key: str) -> bool:
        return key in self.headers

    def refuse(self, key: str, bad: Any, cause: str) -> InputError:
        """The error for the first row that ``bad`` marks."""
        row = int(np.argmax(bad))
        return InputError(
            f"{self.path}, row {self.cells.index[row]}: {self.headers[key]} is {self.cells[key].iloc[row]!r}. {cause}"
        )

    def text(self, key: str) -> pd.Series[str]:
        return self.cells[key].astype(str).where(self.cells[key].notna(), "").str.strip()

    def numbers(self, key: str, unit: str | None = None, may_be_empty: bool = False) -> Floats:
        """The column in our unit. ``unit`` is the user's word for a header that has none."""
        factor = self.factor(key, unit)
        values = self.cells[key]
        empty = values.isna()
        if not pd.api.types.is_numeric_dtype(values):
            text = self.text(key)
            empty = text.str.lower().isin(_MISSING)
            values = pd.to_numeric(self._with_decimal_points(key, text), errors="coerce")
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if (bad := ~np.isfinite(numbers) & ~(empty.to_numpy() & may_be_empty)).any():
            raise self.refuse(key, bad, "Put a number there, or delete the row.")
        return numbers * factor

    def between(self, key: str, low: float, high: float, may_be_empty: bool = False) -> Floats:
        values = self.numbers(key, may_be_empty=may_be_empty)
        if (wrong := (values < low) | (values > high)).any():
            bounds = f"at least {low:g}" if np.isinf(high) else f"between {low:g} and {high:g}"
            raise self.refuse(key, wrong, f"It must be {bounds}. Check its unit; leave a missing value empty.")
        return values

    def optional(self, key: str, low: float = -np.inf, high: float = np.inf) -> Floats:
        """NaN for an empty cell, and all through for a column that the file lacks."""
        return self.between(key, low, high, True) if key in self else np.full(len(self.cells), np.nan)

    def seconds(self, key: str, day_first: bool | None = None, as_written: bool = False) -> Floats:
        """Numbers, clock times or dates, in seconds. Dates count from 1970, in UTC where they name no zone.

        ``as_written`` is for hourly files: it ignores zones, to keep the local clock, reads 8:30 as hours,
        and knows a spreadsheet's day numbers.
        """
        first = self.text(key).iloc[0]
        if re.fullmatch(r"[-+−]?[\d\s'.,]*\d[.,]?([eE][-+]?\d+)?", first) and not re.fullmatch(
            r"\d\d?\.\d\d?\.\d{2,4}", first
        ):
            numbers = self.numbers(key)
            if as_written and numbers.min() > _SPREADSHEET_1970 and 0 < np.diff(np.unique(numbers)).min(initial=1) < 1:
                return np.round((numbers - _SPREADSHEET_1970) * 86_400)
            return numbers
        text = self.text(key)
        if as_written:
            text = text.str.replace(r"(:\d\d(?:[.,]\d+)?)\s*(?:Z|[+-]\d\d:?\d\d)$", r"\1", regex=True)
            text = text.str.replace(r"^(\d\d?:\d\d)$", r"\1:00", regex=True)
        return parse_times(text, day_first, lambda bad, cause: self.refuse(key, bad, cause))

    def factor(self, key: str, given: str | None) -> float:
        column, header = self.columns[key], self.headers[key]
        written, asked = column.unit_in(header) or "", _unit(given or "")
        if not column.units:
            return 1.0
        first_spelling = {factor: name for name, factor in reversed(list(column.units.items())) if name}
        known = ", ".join(sorted(first_spelling.values()))
        for unit in filter(None, (written, asked)):
            if unit not in column.units:
                raise InputError(f"{self.path}: {header!r} cannot be in {unit!r}. The known units are {known}.")
        if written and asked and column.units[written] != column.units[asked]:
            raise InputError(
                f"{self.path}: {header!r} names a unit other than {given!r}. Leave {column.unit_flag} out."
            )
        if (written or asked) not in column.units:
            cure = f", or give {column.unit_flag}" if column.unit_flag else ""
            raise InputError(f"{self.path}: {header!r} has no unit. Add one of {known} to the header{cure}.")
        return column.units[written or asked]

    def _with_decimal_points(self, key: str, text: pd.Series[str]) -> pd.Series[str]:
        text = text.str.replace("[ \u00a0\u202f'\u2019]", "", regex=True).str.replace("−", "-")
        with_comma = text.str.contains(",", regex=False)
        if not with_comma.any() and (self.comma_is_separator or not text.str.fullmatch(_GROUPED["."]).any()):
            return text
        as_point = text.str.fullmatch(rf"({_GROUPED[',']}|[-+]?\d*)(\.\d*)?([eE][-+]?\d+)?") | ~with_comma
        as_comma = text.str.fullmatch(rf"({_GROUPED['.']}|[-+]?\d*)(,\d*)?([eE][-+]?\d+)?") | ~text.str.contains("[.,]")
        if as_comma.all() and (not as_point.all() or self._has_decimal_commas()):
            return text.str.replace(".", "").str.replace(",", ".")
        if as_point.all() and (self.comma_is_separator or not as_comma.all() or not with_comma.any()):
            return text.str.replace(",", "")
        cause = "Its comma may mark decimals or thousands. Save the numbers without thousands marks, all one way."
        raise self.refuse(key, with_comma, cause)

    def _has_decimal_commas(self) -> bool:
        """Whether some number of the file settles what 1,500 and 1.500 mean."""
        numeric = (self.text(key) for key in self.headers if self.columns[key].units)
        return any((t.str.fullmatch(r"[-+]?[\d.]+,\d+") & ~t.str.fullmatch(_GROUPED[","])).any() for t in numeric)


def read_table(path: Path, columns: Mapping[str, Column], one_of: Sequence[Sequence[str]] = ()) -> Table:
    """Find the header row that has the required columns, and all of one set in ``one_of``; and the rows under it."""
    errors = []
    for keys in one_of or [()]:
        try:
            return _read(path, {**columns, **{key: replace(columns[key], required=True) for key in keys}})
        except _NoHeaderError as error:
            errors.append(error)
    others = " or ".join(", ".join(columns[key].names[0] for key in keys) for keys in one_of)
    raise InputError(f"{errors[0]} It needs {others}." if len(one_of) > 1 else str(errors[0]))


class _NoHeaderError(InputError):
    pass


def _read(path: Path, columns: Mapping[str, Column]) -> Table:
    raw = read_bytes(path, MAX_TABLE_BYTES)
    separator = ""
    try:
        if raw.startswith(b"\x1f\x8b"):
            raw = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_TABLE_BYTES + 1), path)
        if raw.startswith(b"PAR1"):
            body = pd.read_parquet(io.BytesIO(raw))
            header = [str(name) for name in body.columns]
            body.index += 1
            _find_header(path, [header], columns)
        elif raw.startswith(b"PK\x03\x04"):
            header, body = _read_workbook(raw, path, columns)
        elif raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is in Excel's old format. Save it as .xlsx or CSV.")
        else:
            header, body, separator = _read_text(decode(raw, path), path, columns)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, csv.Error, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a table: {str(error).strip()}") from error
    header, body = _with_units_row(header, body, columns)
    header, body = _with_date_and_time_joined(header, body)
    positions = _positions(path, header, columns)
    cells = body.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
    filled = [
        cells[key].notna() & (pd.api.types.is_numeric_dtype(cells[key]) or cells[key].astype(str).str.strip() != "")
        for key in cells
    ]
    cells = cells[np.logical_or.reduce(filled)]
    if cells.empty:
        raise InputError(f"{path} has a header and no rows.")
    return Table(path, cells, {key: header[at].strip() for key, at in positions.items()}, columns, separator == ",")


def _with_units_row(
    header: list[str], body: pd.DataFrame, columns: Mapping[str, Column]
) -> tuple[list[str], pd.DataFrame]:
    """Loggers put the units in a row of their own, under the names."""
    known = {unit for column in columns.values() for unit in column.units if unit}
    cells = [cell.strip() if isinstance(cell, str) else "" for row in body.head(1).to_numpy() for cell in row]
    if any(re.match(r"[-+.]?\d", cell) for cell in cells) or not any(_unit(cell) in known for cell in cells):
        return header, body
    named = [
        f"{name} [{unit}]" if _unit(unit) and any(c.units and c.unit_in(name) == "" for c in columns.values()) else name
        for name, unit in zip(header, cells, strict=False)
    ]
    return named, body.iloc[1:]


def _with_date_and_time_joined(header: list[str], body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    words = [_words(name) for name in header]
    if "date" not in words or "time" not in words:
        return header, body
    date, time = (body.iloc[:, words.index(name)].fillna("").astype(str).str.strip() for name in ("date", "time"))
    body = body.copy()
    body.isetitem(words.index("time"), (date.str.removesuffix(" 00:00:00") + " " + time).to_numpy())
    return ["" if word == "date" else name for word, name in zip(words, header, strict=True)], body


def _within_limit(raw: bytes, path: Path) -> bytes:
    if len(raw) > MAX_TABLE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_TABLE_BYTES / 1e6:,.0f} MB. Split it.")
    return raw


def _read_workbook(raw: bytes, path: Path, columns: Mapping[str, Column]) -> tuple[list[str], pd.DataFrame]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_TABLE_BYTES / 1e6:,.0f} MB. Split it.")
    sheet = pd.read_excel(io.BytesIO(raw), header=None, dtype=str, keep_default_na=False, engine="openpyxl")
    rows = sheet.head(MAX_TITLE_ROWS + 1).to_numpy().tolist()
    at = _find_header(path, rows, columns)
    sheet.index += 1
    return rows[at], sheet.iloc[at + 1 :]


def _read_text(text: str, path: Path, columns: Mapping[str, Column]) -> tuple[list[str], pd.DataFrame, str]:
    lines = text.split("\n", MAX_TITLE_ROWS + 1)[: MAX_TITLE_ROWS + 1]

    def split(line: str, mark: str) -> list[str]:
        return next(csv.reader([line[:100_000].strip(" ")], delimiter=mark, skipinitialspace=True), [])

    candidates = [(at, mark, split(line, mark)) for at, line in enumerate(lines) for mark in _SEPARATORS]
    at, mark, header = candidates[_find_header(path, [row for _, _, row in candidates], columns)]
    # One column more than the header has shows rows that spill over, as decimal commas between commas do.
    body = pd.read_csv(
        io.StringIO("\n".join([mark.join("x" * (len(header) + 1)), *text.split("\n", at + 1)[at + 1 :]])),
        sep=r"\s+" if mark == " " else mark,
        dtype=str,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    spilled = body.iloc[:, -1].fillna("").str.strip() != ""
    if spilled.any() or not isinstance(body.index, pd.RangeIndex):
        raise InputError(
            f"{path}, row {at + 2 + spilled.to_numpy().argmax()} has more cells than the header. "
            "With decimal commas, separate the cells by semicolons."
        )
    body.index += at + 2
    return header, body[~body.iloc[:, 0].fillna("").str.startswith("# ")], mark


def _find_header(path: Path, rows: Sequence[Sequence[str]], columns: Mapping[str, Column]) -> int:
    required = [column for column in columns.values() if column.required]
    lacking = [[c for c in required if all(c.unit_in(str(cell)) is None for cell in row)] for row in rows]
    best = min(range(len(rows)), key=lambda at: len(lacking[at]), default=None)
    if best is None or lacking[best]:
        wanted = " or ".join(repr(column.names[0]) for column in (required if best is None else lacking[best]))
        seen = [] if best is None else [str(cell)[:30] for cell in rows[best][:12]]
        raise _NoHeaderError(f"{path} has no column {wanted}. The likeliest header row reads {seen}. Name the columns.")
    return best


def _positions(path: Path, header: Sequence[str], columns: Mapping[str, Column]) -> dict[str, int]:
    positions = {}
    for key, column in columns.items():
        found = [at for at, cell in enumerate(header) if column.unit_in(cell) is not None]
        if len(found) > 1:
            raise InputError(f"{path}: {[header[at] for at in found]} could each be the {key}. Keep one of them.")
        if found:
            positions[key] = found[0]
    return positions
