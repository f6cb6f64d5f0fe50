"""Reading data files. The formats are described in docs/files.md."""

from bnp.files.reader import read_table
from bnp.files.table import Table

__all__ = ["Table", "read_table"]
