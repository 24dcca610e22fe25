"""Buildings from SUMO's polygons, OpenStreetMap, GeoJSON or GeoPackage. The content tells which, not the name."""

from __future__ import annotations

import gzip
import re
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from cosim.air.buildings.heights import Tags, as_tags
from cosim.errors import InputError, needs_extra
from cosim.files.areas import MAX_AREA_BYTES, read_area_file
from cosim.files.text import read_bytes
from cosim.files.xml_stream import start_tags
from cosim.patches.frame import LON_LAT, Frame
from cosim.samples import Floats

MAX_BYTES = 500_000_000  # unpacked
Outlines = list[tuple[BaseGeometry, Tags]]  # in the network's coordinates

_FORMATS = "Give SUMO's polygons, OpenStreetMap XML or PBF, GeoJSON or a GeoPackage."
_OSM_TAG = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_OSM_PARTS = {"node": ("id", "lat", "lon"), "way": ("id",), "relation": ("id",)}
_OSM_CHILDREN = {"nd": ("ref",), "member": ("type", "ref", "role"), "tag": ("k", "v")}


def read_outlines(path: Path, frame: Frame) -> Outlines:
    """The polygons that are marked as buildings. Where nothing is marked, in a file that may hold just those, all."""
    raw = _unpacked(path)
    if raw.startswith(b"SQLite format 3"):
        return _marked(_from_geopackage(raw, path, frame))
    if b"OSMHeader" in raw[:32]:
        return _from_osm(raw, ".osm.pbf", path, frame)
    first = re.search(rb"[!-~]", raw[:1000])  # past any byte-order mark
    if first and first[0] == b"<":
        is_osm = next(start_tags(path))[0] == "osm"
        return _from_osm(_plain_osm(path), ".osm", path, frame) if is_osm else _from_sumo(path, frame)
    if not first or first[0] != b"{":
        raise InputError(f"{path} {'is in no format for buildings' if raw.strip() else 'is empty'}. {_FORMATS}")
    if len(raw) > MAX_AREA_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_AREA_BYTES / 1e6:g} MB for GeoJSON. Use a GeoPackage.")
    areas = read_area_file(path, lambda points, crs: frame.from_crs(points, crs or LON_LAT, str(path)), raw)
    return _marked([(area.outline, as_tags(area.properties)) for area in areas if area.outline is not None])


def _unpacked(path: Path) -> bytes:
    if not (raw := read_bytes(path, MAX_BYTES)).startswith(b"\x1f\x8b"):
        return raw
    try:
        with gzip.open(path) as file:
            raw = file.read(MAX_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is no whole gzip file: {error}. Get it again.") from error
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB. Cut it to the network.")
    return raw


def _is_building(tags: Tags) -> bool:
    return "building" in tags or tags.get("type", "").startswith("building")


def _marked(outlines: Outlines) -> Outlines:
    return [outline for outline in outlines if _is_building(outline[1])] or outlines


def _from_sumo(path: Path, frame: Frame) -> Outlines:
    polygons: list[tuple[dict[str, str], dict[str, str]]] = []
    own, inside = frame, False
    try:
        for tag, found in start_tags(path, with_ends=True):
            if tag == "location" and frame.projection and len(found.get("projParameter", "")) > 1:
                east_m, north_m = map(float, found.get("netOffset", "0,0").split(",")[:2])
                own = Frame(found["projParameter"], (east_m, north_m))
            elif tag in ("poly", "/poly") and (inside := tag == "poly"):
                polygons.append((found, {key: found[key] for key in ("type", "height") if key in found}))
            elif tag == "param" and inside:
                key = "osm_type" if found["key"] == "type" else found["key"]
                polygons[-1][1][key] = found.get("value", "")
        described = [(found, as_tags(tags)) for found, tags in polygons if len(found["shape"].split()) > 2]
        any_typed = any("type" in tags or _is_building(tags) for _, tags in described)
        kept = [(found, tags) for found, tags in described if _is_building(tags) or not any_typed]
        outlines = np.array([shapely.Polygon(_points(found["shape"])) for found, _ in kept], dtype=object)
    except InputError:
        raise
    except (KeyError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not valid SUMO XML: {type(error).__name__}: {error}.") from error
    in_degrees = np.array([found.get("geo", "").lower() in ("1", "true") for found, _ in kept], dtype=bool)
    if in_degrees.any():
        outlines[in_degrees] = _projected(outlines[in_degrees], LON_LAT, path, frame)
    if own != frame and own.projection:  # they were made for another network
        unshifted = shapely.transform(outlines[~in_degrees], lambda points_m: points_m - own.offset_m)
        outlines[~in_degrees] = _projected(unshifted, own.projection, path, frame)
    return [(outline, tags) for outline, (_, tags) in zip(outlines, kept, strict=True)]


def _points(shape: str) -> Floats:
    points = np.array([point.split(",")[:2] for point in shape.split()], dtype=float)
    if not np.isfinite(points).all():
        raise ValueError("a shape has a point that is no number")
    return points


def _projected(outlines: Any, crs: str, path: Path, frame: Frame) -> Any:
    return shapely.transform(outlines, lambda points: frame.from_crs(points, crs, str(path)))


def _plain_osm(path: Path) -> bytes:
    """As GDAL needs it: UTF-8, with nodes before ways before relations, and ids that rise from 1.

    Overpass writes ways first, and editors give new things negative ids and keep deleted ones.
    """
    parts: dict[str, dict[int, list[str]]] = {name: {} for name in _OSM_PARTS}
    numbers: dict[str, int] = {}
    lines: list[str] = []

    def element(tag: str, found: dict[str, str], keys: tuple[str, ...]) -> str:
        values = (f'"{number(found[key])}"' if key in ("id", "ref") else quoteattr(found.get(key, "")) for key in keys)
        return f"<{tag} " + " ".join(f"{key}={value}" for key, value in zip(keys, values, strict=True))

    def number(osm_id: str) -> int:
        return numbers.setdefault(osm_id, len(numbers) + 1)

    try:
        for tag, found in start_tags(path):
            if tag in _OSM_PARTS:
                lines = [element(tag, found, _OSM_PARTS[tag]) + ">"]
                if found.get("action") != "delete" and found.get("visible") != "false":
                    parts[tag].setdefault(number(found["id"]), lines)
            elif tag in _OSM_CHILDREN:
                lines.append(element(tag, found, _OSM_CHILDREN[tag]) + "/>")
    except KeyError as error:
        raise InputError(f"{path} is not valid OpenStreetMap XML: a <{tag}> has no {error}.") from error
    body = (f"{''.join(found[key])}</{tag}>\n" for tag, found in parts.items() for key in sorted(found))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n{"".join(body)}</osm>\n'.encode()


@contextmanager
def _for_gdal(raw: bytes, ending: str, path: Path) -> Iterator[tuple[Any, Path]]:
    """pyogrio, and a copy whose name says what it is."""
    with needs_extra("gis"):
        import pyogrio
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL remarks on each outline that an extract has cut
        (copy := Path(scratch, f"buildings{ending}")).write_bytes(raw)
        try:
            yield pyogrio, copy
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            cause = str(error).replace(str(copy), path.name).rstrip(".")
            raise InputError(f"{path} cannot be read: {cause}. Is it complete?") from error


def _from_osm(raw: bytes, ending: str, path: Path, frame: Frame) -> Outlines:
    with _for_gdal(raw, ending, path) as (pyogrio, copy):
        _, _, shapes, (kinds, others) = pyogrio.raw.read(
            copy,
            layer="multipolygons",
            columns=["building", "other_tags"],
            where="building IS NOT NULL",
            USE_CUSTOM_INDEXING="NO",  # which needs rising ids
        )
    outlines = _projected(shapely.from_wkb(shapes, on_invalid="ignore"), LON_LAT, path, frame)
    return [
        (
            outline,
            as_tags({key: v.replace('\\"', '"') for key, v in _OSM_TAG.findall(other or "")} | {"building": kind}),
        )
        for outline, kind, other in zip(outlines, kinds, others, strict=True)
        if outline is not None
    ]


def _from_geopackage(raw: bytes, path: Path, frame: Frame) -> Outlines:
    """Without a coordinate system it is in the network's own."""
    found: Outlines = []
    with _for_gdal(raw, ".gpkg", path) as (pyogrio, copy):
        layers = [name for name, kind in pyogrio.list_layers(copy) if re.search("Polygon|Unknown", kind or "")]
        if len(named := [name for name in layers if "building" in name.lower()] or layers) > 1:
            raise InputError(
                f"{path} has several layers that may hold the buildings: {', '.join(named)}. Save that one alone."
            )
        for layer in named:
            about, _, shapes, columns = pyogrio.raw.read(copy, layer=layer, force_2d=True)
            outlines = shapely.from_wkb(shapes, on_invalid="ignore")
            if about["crs"] and "Undefined" not in about["crs"]:
                outlines = _projected(outlines, about["crs"], path, frame)
            for outline, *values in zip(outlines, *columns, strict=True):
                if outline is not None and outline.area:
                    found.append((outline, as_tags(dict(zip(about["fields"], values, strict=True)))))
    return found
