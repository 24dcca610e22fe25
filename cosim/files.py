"""Reading users' text and TOML as editors save them, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import difflib
import logging
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from cosim.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_TOML_BYTES = 8_000_000
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Section(BaseModel):
    """A table of a TOML file: it cannot be changed, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


SectionT = TypeVar("SectionT", bound=Section)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path} has {size / 1e6:,.0f} MB; the limit is {max_bytes / 1e6:,.0f} MB. Split it.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode(raw: bytes, path: Path) -> str:
    """Text by its byte-order mark, else UTF-16 by its zero bytes, else UTF-8, else Windows-1252."""
    encoding = next((name for mark, name in _MARKED_ENCODINGS if raw.startswith(mark)), None)
    if encoding is None and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(candidate)
        except UnicodeDecodeError:
            continue
        if candidate == "cp1252":
            logging.getLogger("cosim").warning(
                "%s was read as Windows-1252. If names look wrong, save it as UTF-8.", path
            )
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path, MAX_TOML_BYTES), path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    except RecursionError as error:
        raise InputError(f"{path} nests its tables or lists too deeply to be read.") from error


def nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """{"a.b": 1} as {"a": {"b": 1}}. The dot of PM2.5 stays."""
    tables: dict[str, Any] = {}
    for key, value in dotted.items():
        for part in reversed(re.split(r"(?<!PM2)\.", key)):
            value = {part: value}
        tables = merged(tables, value)
    return tables


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest valid spelling, or lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return (
        f"Choose from: {', '.join(sorted(by_lower_case.values())[:30])}." if by_lower_case else "There are none at all."
    )


def validate(section: type[SectionT], values: Mapping[str, Any], source: object) -> SectionT:
    """Check ``values`` against ``section``; the error names ``source``, the key and the nearest valid one."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        # A mistyped key also shows as a missing one; the typo is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            cause = f"unknown key {key!r}. {nearest(str(problem['loc'][-1]), _keys_at(section, problem['loc'][:-1]))}"
        elif problem["type"] == "missing":
            cause = f"the key {key!r} is missing."
        else:
            message = problem["msg"].removeprefix("Value error, ")
            cause = f"{key} = {problem['input']!r}: {message}." if key else f"{message}."
        raise InputError(f"{source}: {cause}") from None


def _keys_at(section: type[Section], location: tuple[int | str, ...]) -> Iterable[str]:
    for part in location:
        if isinstance(part, str) and part in section.model_fields:
            section = _section_in(section.model_fields[part].annotation) or section
    return section.model_fields


def _section_in(annotation: object) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and nothing is ever overwritten. Choose a new name.")


def unused_path(path: Path) -> Path:
    """``path``, or the first free one with a number added."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(candidate for candidate in chain([path], numbered) if not candidate.exists())


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Into a new file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = table.select_dtypes(exclude=["number", "bool"]).astype(str)
    quoted = {str(name): texts[name].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True) for name in texts}
    write_whole(path, table.assign(**quoted).to_csv(index=False, lineterminator="\n"), replace=False)


def write_whole(path: Path, text: str, replace: bool = True) -> None:
    """Write through a neighbour and rename, so that a reader never sees half a file."""
    if not replace:
        refuse_existing(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose a place that you can write to.") from error
