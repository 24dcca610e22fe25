"""Which zone each edge belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cosim.patches.zones import compact_centres, nearest_centre
from cosim.traffic.network import Network


def zoned(network: Network, zones: int) -> pd.DataFrame:
    """The network's edges, with a ``zone`` column."""
    return network.edges.assign(zone=_automatic_zones(network, zones))


def _automatic_zones(network: Network, count: int) -> list[str]:
    """Compact zones around the roads, weighted by lane length, and numbered from west to east."""
    edges, points_m = network.edges, network.midpoints_m()
    streets = ~edges["is_junction"].to_numpy()
    roads = streets & edges["is_road"].to_numpy()
    chosen = roads if roads.any() else streets
    lane_m = np.maximum((edges["length_m"] * edges["lanes"]).to_numpy(), 0.1)
    centres_m = compact_centres(points_m[chosen], lane_m[chosen], count)
    return [f"zone {number + 1:0{len(str(count))}}" for number in nearest_centre(points_m, centres_m)]
