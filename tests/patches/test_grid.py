import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.patches.grid import column_and_row, cut_segments

coordinate = st.floats(-300, 300).map(lambda value: round(value, 3))


def shares(x0, y0, x1, y1):
    pieces = cut_segments(*(np.array([value], dtype=float) for value in (x0, y0, x1, y1)), 30.0)
    cells = zip(*(index.tolist() for index in column_and_row(pieces.cell)), strict=True)
    return dict(zip(cells, pieces.share, strict=True))


def test_a_fast_step_covers_every_cell_on_its_way():
    assert shares(15, 5, 105, 5) == pytest.approx({(0, 0): 1 / 6, (1, 0): 1 / 3, (2, 0): 1 / 3, (3, 0): 1 / 6})


def test_a_diagonal_into_negative_cells():
    assert shares(10, 20, -30, -20) == pytest.approx({(0, 0): 0.25, (-1, 0): 0.25, (-1, -1): 0.5})


def test_a_standing_vehicle_and_a_corner():
    assert shares(40, 70, 40, 70) == {(1, 2): 1}
    assert shares(15, 15, 45, 45) == pytest.approx({(0, 0): 0.5, (1, 1): 0.5})


@given(st.lists(st.tuples(coordinate, coordinate, coordinate, coordinate), min_size=1, max_size=20))
def test_shares_are_positive_and_sum_to_one(segments):
    pieces = cut_segments(*np.array(segments).T, 30.0)
    assert (pieces.share > 0).all()
    assert np.bincount(pieces.segment, pieces.share) == pytest.approx(1)
