"""The one reader of users' tables: CSV as people save it, xlsx and Parquet."""

from cosim.tables.cells import Table
from cosim.tables.columns import METRES, SPEED_UNITS, TIME, Column
from cosim.tables.reading import read_table

__all__ = ["METRES", "SPEED_UNITS", "TIME", "Column", "Table", "read_table"]
