"""How many vehicles take each candidate route in a period, by SUMO's routeSampler."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from cosim.catalogue.counts.candidates import Route
from cosim.errors import SumoError
from cosim.files.xml_stream import start_tags
from cosim.processes import own_group
from cosim.samples import Floats, Ints
from cosim.simulator.binaries import captured, shipped

_ROUNDS = 60
_DRAWS = 1000  # routeSampler goes through all the routes for each vehicle that it draws
_MOST_FAVOUR = 200.0  # by which one counter may raise or lower its routes


def passes(routes: Sequence[Route], counted: Sequence[int]) -> csr_array:
    """1 where a route (column) passes a counted link (row)."""
    row_of = {link: row for row, link in enumerate(counted)}
    cells = [(row_of[link], at) for at, route in enumerate(routes) for link in route if link in row_of]
    return csr_array((np.ones(len(cells)), tuple(np.reshape(cells, (-1, 2)).T)), (len(counted), len(routes)))


def balanced(prior: Floats, passing: csr_array, vehicles: Floats) -> Floats:
    """The routes' weights, scaled counter by counter towards the counts (iterative proportional fitting).

    routeSampler draws until counters are full. With these weights they fill together, so that it need not top the
    last ones up with whatever trips pass no other.
    """
    known = np.flatnonzero(np.isfinite(vehicles))
    weights = prior * vehicles[known].sum() / max((passing @ prior)[known].sum(), 1e-9) + 1e-9
    favour = np.ones(len(vehicles))
    for row in np.tile(known, _ROUNDS):
        own = passing.indices[passing.indptr[row] : passing.indptr[row + 1]]
        wanted = favour[row] * vehicles[row] / max(weights[own].sum(), 1e-12)
        wanted = min(max(wanted, 1 / _MOST_FAVOUR), _MOST_FAVOUR)
        weights[own] *= wanted / favour[row]
        favour[row] = wanted
    return np.asarray(weights)


def fitted(routes: Mapping[Route, float], counted: Sequence[int], vehicles: Floats, seed: int) -> Ints:
    """By route. ``vehicles`` is by counted link, NaN where it has no count.

    Where they are many, the weights deal out the bulk, and routeSampler draws what the counts still lack.
    """
    passing = passes(list(routes), counted)
    weights = balanced(np.array(list(routes.values())), passing, vehicles)
    excess = np.nan_to_num(passing @ weights / np.maximum(vehicles, 1e-9)).clip(1)
    bulk = (
        weights * max(1 - _DRAWS / weights.sum(), 0) / passing.multiply(excess[:, None]).max(axis=0).toarray().ravel()
    )
    dealt = np.diff(np.floor(np.append(0, bulk.cumsum()) + np.random.default_rng(seed).random())).astype(np.intp)
    return dealt + _sampled(list(routes), weights, counted, (vehicles - passing @ dealt).clip(0), seed)


def _sampled(routes: Sequence[Route], weights: Floats, counted: Sequence[int], vehicles: Floats, seed: int) -> Ints:
    """routeSampler sees links as its edges."""
    taken = np.zeros(len(routes), np.intp)
    counts = {link: round(count) for link, count in zip(counted, vehicles, strict=True) if np.isfinite(count)}
    if not any(counts.values()):
        return taken
    names = [" ".join(map(str, route)) for route in routes]
    offered = "".join(
        f'<route id="{at}" edges="{name}" probability="{max(weight, 1e-9):.4g}"/>\n'
        for at, (name, weight) in enumerate(zip(names, weights, strict=True))
    )
    wanted = "".join(f'<edge id="{link}" entered="{count}"/>\n' for link, count in counts.items())
    with tempfile.TemporaryDirectory() as place:
        Path(place, "routes.xml").write_text(f"<routes>\n{offered}</routes>\n", encoding="utf-8")
        Path(place, "counts.xml").write_text(
            f'<data>\n<interval id="a" begin="0" end="3600">\n{wanted}</interval>\n</data>\n', encoding="utf-8"
        )
        arguments = f"-r routes.xml -d counts.xml -o drawn.xml --weighted --write-flows number --seed {seed}"
        script = str(shipped("tools", "routeSampler.py"))
        done = captured([sys.executable, script, *arguments.split()], cwd=place, **own_group())
        if done.returncode or not Path(place, "drawn.xml").is_file():
            raise SumoError(f"SUMO's routeSampler failed:\n{(done.stderr or done.stdout).strip()[-1000:]}")
        place_of, number = {name: at for at, name in enumerate(names)}, 0
        for tag, found in start_tags(Path(place, "drawn.xml")):
            if tag == "flow":
                number = int(found["number"])
            elif tag == "route":
                taken[place_of[found["edges"]]] += number
    return taken
