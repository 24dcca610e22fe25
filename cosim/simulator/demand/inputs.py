"""Copies of a scenario's route and additional files, with only what bears on demand, and nothing that writes a file."""

from __future__ import annotations

import contextlib
import math
import re
from collections import Counter
from pathlib import Path
from typing import TextIO
from xml.sax.saxutils import quoteattr

from cosim.errors import InputError
from cosim.files.xml_stream import start_tags
from cosim.simulator.configuration import seconds

MAX_VEHICLES, MAX_DAYS = 1_000_000, 14
DAY_S = 86_400.0
_TRAVELLERS = ("vehicle", "trip", "flow", "person", "personFlow", "container", "containerFlow")
_PLACES = ("taz", "busStop", "trainStop", "containerStop", "parkingArea", "chargingStation")
_KEPT = {*_TRAVELLERS, *_PLACES, "vType", "vTypeDistribution", "route", "routeDistribution", "interval", "rerouter"}
_REROUTES = ("destProbReroute", "routeProbReroute", "closingLaneReroute", "parkingAreaReroute")
_UNSEEN = ("calibrator", "variableSpeedSign", "vaporizer", *_REROUTES)
_UNTOLD = ("departPos", "arrivalPos", "departEdge", "arrivalEdge")  # TraCI has no getter, so they become <param>s


class Copier:
    """Notes on the way what SUMO cannot be asked, and refuses a demand past the limits."""

    def __init__(self, begin_s: float, end_s: float) -> None:
        self._begin_s, self._end_s = begin_s, end_s
        self._vehicles = 0.0
        self._largest_scale = 1.0
        self._interval: dict[str, str] = {}
        self._file_of: dict[str, Path] = {}
        self.unseen: Counter[str] = Counter()
        self.has_persons = False
        self.ridden: set[str] = set()  # the vehicles, flows and lines that a person or container names
        self.last_start_s = begin_s

    def copy(self, source: Path, target: Path, root: str) -> None:
        with target.open("w", encoding="utf-8") as out:
            out.write(f"<{root}>")
            self._copy(source, out, (), top=True)
            out.write(f"</{root}>")

    def file_named_by(self, message: str) -> Path | None:
        """SUMO's messages name a vehicle or a route, and rarely its file."""
        names = re.findall(r"'([^']*)'", message)
        found = (self._file_of.get(name) or self._file_of.get(name.rpartition(".")[0]) for name in names)
        return next(filter(None, found), None)

    def _copy(self, source: Path, out: TextIO, including: tuple[Path, ...], top: bool) -> None:
        if source.resolve() in including:
            raise InputError(f"{source} includes itself. Remove that <include>.")
        including = (*including, source.resolve())
        written: list[bool] = []  # for each open element
        skipped = 0
        for tag, found in start_tags(source, with_ends=True):
            if tag.startswith("/"):
                if skipped:
                    skipped -= 1
                elif written.pop():
                    out.write(f"<{tag}>\n")
                if tag == "/interval":
                    self._interval = {}
                continue
            at_top = top and not any(written)
            if tag in _UNSEEN:
                self.unseen[f"<{tag}> elements, unless the fitted runs had them too"] += 1
            if skipped:
                skipped += 1
            elif not written and (tag not in _KEPT or (tag == "rerouter" and not top)):  # the root
                written.append(False)
            elif tag == "include":
                self._copy(source.parent / found.get("href", ""), out, including, at_top)
                skipped = 1
            elif (at_top and tag not in _KEPT) or (tag == "param" and _names_output(found.get("key", ""))):
                skipped = 1
            else:
                written.append(True)
                named = found.pop("file", "") if tag == "rerouter" else ""
                self._note(source, tag, found)
                out.write(_opening(tag, found))
                if named:
                    self._copy(source.parent / named, out, including, top=False)

    def _note(self, source: Path, tag: str, found: dict[str, str]) -> None:
        if "id" in found:
            self._file_of[found["id"]] = source
        self.has_persons |= tag.startswith(("person", "container")) and tag in _TRAVELLERS
        self.ridden.update(found.get("lines", "").split() if tag in ("ride", "transport") else ())
        if found.get("depart") == "split":
            self.unseen["trains that split from another"] += 1
        with contextlib.suppress(ValueError, ZeroDivisionError):  # SUMO says what is wrong
            if tag == "interval":
                self._interval = found
            elif tag == "closingReroute" and not self._closes_for_good(found):
                self.unseen[f"<{tag}> elements that last only a while, or have no allow or disallow"] += 1
            elif tag == "vType":
                self._largest_scale = max(self._largest_scale, float(found.get("scale", 1)))
            elif tag in _TRAVELLERS:
                is_flow = tag.lower().endswith("flow")
                count, last_s = self._bounds(self._interval | found) if is_flow else (1, self._time_s(found, "depart"))
                self._vehicles += count
                self.last_start_s = max(self.last_start_s, min(last_s, self._end_s))
        if self._vehicles * self._largest_scale > MAX_VEHICLES:
            limit, cure = f"{MAX_VEHICLES:,} vehicles and persons", "a shorter time, or a part of it and --scale"
        elif self.last_start_s - self._begin_s > MAX_DAYS * DAY_S:
            limit, cure = f"{MAX_DAYS} days", "--begin and --end"
        else:
            return
        raise InputError(
            f"{source}: with {tag} {found.get('id', '')!r} the demand passes the limit of {limit}. Give {cure}."
        )

    def _time_s(self, found: dict[str, str], key: str) -> float:
        written = found.get(key, "begin")
        return self._begin_s if written.isalpha() else seconds(written)

    def _closes_for_good(self, closing: dict[str, str]) -> bool:
        begin_s, end_s = self._time_s(self._interval, "begin"), seconds(self._interval.get("end", "inf"))
        lasts = begin_s <= self._begin_s and end_s >= min(self._end_s, self._begin_s + DAY_S)
        return lasts and bool({"allow", "disallow"} & set(closing))

    def _bounds(self, flow: dict[str, str]) -> tuple[float, float]:
        """Roughly its vehicles and its end, only so that too large a flow is refused before SUMO tries it."""
        begin_s = self._time_s(flow, "begin")
        open_end_s = self._end_s if self._end_s < math.inf else begin_s + DAY_S
        end_s = seconds(flow["end"]) if "end" in flow else open_end_s
        inside_s = max(min(end_s, self._end_s) - max(begin_s, self._begin_s), 0)
        if period := flow.get("period"):
            per_s = float(period[4:-1]) if period.startswith("exp(") else 1 / seconds(period)
        else:
            hourly = sum(float(value) for key, value in flow.items() if key.lower().endswith("perhour"))
            per_s = float(flow.get("probability", hourly / 3600))
        if "number" not in flow:
            return per_s * inside_s, end_s
        number, duration_s = float(flow["number"]), end_s - begin_s
        if per_s:
            by_chance = 5 * math.sqrt(number) * ("probability" in flow or "exp(" in flow.get("period", ""))
            return min(number, per_s * max(self._end_s - begin_s, 0)), begin_s + (number + by_chance) / per_s
        # SUMO counts in milliseconds, and starts a denser flow all at once.
        return number * inside_s / duration_s if duration_s * 1000 > number else number, end_s


def _names_output(key: str) -> bool:
    return key.startswith("device.") and key.endswith(("file", "output"))


def _opening(tag: str, found: dict[str, str]) -> str:
    attributes = "".join(f" {key}={quoteattr(value)}" for key, value in found.items() if ":" not in key)
    told = [key for key in _UNTOLD if key in found and tag in ("vehicle", "trip", "flow")]
    return f"<{tag}{attributes}>" + "".join(f'<param key="cosim.{key}" value={quoteattr(found[key])}/>' for key in told)
