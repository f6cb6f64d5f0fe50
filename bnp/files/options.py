"""The names of the options on reading, which are also flags and keys of a study."""

from dataclasses import fields

from bnp.files.dialect import Dialect

DIALECT = tuple(field.name for field in fields(Dialect))
COLUMN_LISTS = ("columns", "exclude")
SIDE_FILES = ("weights", "outlier_costs")
SELECTION = (*COLUMN_LISTS, *SIDE_FILES, "standardize", "drop_missing")
READING = (*SELECTION, *DIALECT)
SWITCHES = ("standardize", "drop_missing", "header", "decimal_comma", "comments")
