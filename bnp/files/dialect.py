"""The options for reading a file: its dialect, and the names of all the options."""

import re
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar

NO_DELIMITER = "\N{INFORMATION SEPARATOR ONE}"  # the parsers need one, and no table holds this
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "none": NO_DELIMITER}
_SPAN = re.compile(r"\s*(\d{1,12})(?:-(\d{1,12}))?\s*")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """Each field that is None is worked out from the file.

    Attributes
    ----------
    header
        Whether the first row names the columns.
    decimal_comma
        Whether the decimal mark is a comma. The other mark may group thousands.
    delimiter
        One character, "tab", "space", or "none" for a single column.
    comments
        Whether lines that start with #, % or // are comments.
    skip_lines
        Lines to ignore, from 1, such as "1-3,152".
    sheet
        A workbook's sheet, by name or by number from 1; or a MATLAB file's variable.
    is_matrix
        Whether the file holds distances and not points. With None it does if it can hold nothing
        else, as a graph. This follows from the metric, and is no option of its own.
    """

    header: bool | None = None
    decimal_comma: bool | None = None
    delimiter: str | None = None
    comments: bool | None = None
    skip_lines: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    is_matrix: bool | None = False
    is_legacy: ClassVar[bool] = False

    @property
    def separator(self) -> str | None:
        """The character that `delimiter` stands for."""
        if self.delimiter is None:
            return None
        mark = _DELIMITERS.get(self.delimiter, self.delimiter)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0.-+':
            raise ValueError(f"--delimiter needs a punctuation mark, tab, space or none: {mark!r}")
        return mark

    @cached_property
    def skipped(self) -> list[range]:
        spans = []
        for text in [] if self.skip_lines is None else str(self.skip_lines).split(","):
            span = _SPAN.fullmatch(text)
            if not span or not 0 < int(span[1]) <= int(span[2] or span[1]):
                raise ValueError(f"--skip-lines needs lines from 1, such as 1-3,152, not {text!r}")
            spans.append(range(int(span[1]), int(span[2] or span[1]) + 1))
        return spans


class LegacyDialect(Dialect):
    """Reads a file as old releases did, misreadings included, so that their results verify."""

    is_legacy = True


# These names are also the command's flags and the keys of a study's config.
DIALECT = tuple(field.name for field in fields(Dialect) if field.name != "is_matrix")
COLUMN_LISTS = ("columns", "exclude")
SIDE_FILES = ("weights", "outlier_costs")
SELECTION = (*COLUMN_LISTS, *SIDE_FILES, "standardize", "drop_missing")
READING = (*SELECTION, *DIALECT)
SWITCHES = ("standardize", "drop_missing", "header", "decimal_comma", "comments")
