"""Space: grids, zones, and sums over them."""
