"""Reading and writing files. The formats are described in docs/files.md.

`source` loads the bytes, `reader` picks the format and returns a `Table` of cells, and `points`
turns the chosen columns into `Points`, with `distances` for a matrix. `triangles` and
`long_tables` make square tables of the other ways to list distances.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {"Points": "points", "read_points": "points", "Table": "table", "read_table": "reader"}
__all__ = ["Points", "Table", "read_points", "read_table"]

if TYPE_CHECKING:
    from bnp.files.points import Points, read_points
    from bnp.files.reader import read_table
    from bnp.files.table import Table
else:
    # Writing a file should not wait for the readers' libraries to load.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bnp.files' has no attribute {name!r}")
        return getattr(import_module(f"bnp.files.{_HOMES[name]}"), name)
