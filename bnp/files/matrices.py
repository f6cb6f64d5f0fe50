"""LIBSVM, MATLAB and Parquet files, which scikit-learn, SciPy and pandas read.

Those libraries are slow to load, so each is imported when its format is met.
"""

import io
import math
import re
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from bnp.files.cells import Numbers, Stored, is_integer
from bnp.files.dialect import Dialect
from bnp.files.npy import as_column, table_of_columns
from bnp.files.source import check_size, reading
from bnp.files.table import Column, Table
from bnp.wording import listed

_FEATURE = re.compile(r"(\d+|qid):[-+.\deE]+")
_TIME_OF_DAY = re.compile(r"\d\d?:[0-5]\d(\.\d+)?")
_MATRIX_NAMES, _CLASS_NAMES = ("X", "x", "data", "fea"), ("y", "Y", "gnd", "label", "labels")
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|logical|sparse")


def is_libsvm(text: str, *, has_delimiter: bool) -> bool:
    lines = text[:20_000].split("\n")[: -1 if "\n" in text[:20_000] != text else None]
    rows = [words for line in lines if (words := line.partition("#")[0].split())]
    words = [word for row in rows for word in row[1:]]
    features = list(filter(_FEATURE.fullmatch, words))
    if len(features) <= 0.8 * len(words):
        return False
    if not all(map(_TIME_OF_DAY.fullmatch, features)):
        return True
    return features == words and not has_delimiter and not _are_times(rows)


def _are_times(rows: list[list[str]]) -> bool:
    """Whether words such as 2:25, which follow the first on each row, are times or features."""
    pairs = [[word.split(":") for word in row[1:]] for row in rows]
    indices = [[int(index) for index, _ in row] for row in pairs]
    are_padded = [any(re.match(r"0\d", pair[n]) for row in pairs for pair in row) for n in (0, 1)]
    if are_padded[0] or any(left >= right for row in indices for left, right in pairwise(row)):
        return True
    least, counts = min(row[0] for row in indices if row), set(map(len, indices))
    if least <= 1 and all(row == list(range(least, least + len(row))) for row in indices):
        return False
    has_classes = all(is_integer(row[0]) for row in rows)
    return are_padded[1] or not (len(counts) > 1 or (counts != {1} and (has_classes or least <= 1)))


def parse_libsvm(source: str, text: str) -> Table:
    """Features that a line does not list are 0."""
    from sklearn.datasets import load_svmlight_file

    with reading(source, "LIBSVM file"):
        matrix, labels = load_svmlight_file(io.BytesIO(text.encode()), multilabel=True)
    check_size(source, columns=matrix.shape[1], cells=math.prod(matrix.shape))
    classes = [" ".join(f"{label:.15g}" for label in row) for row in labels]
    return _table_of_matrix(source, matrix.toarray(), {"label": classes})


def parse_mat(source: str, data: bytes, dialect: Dialect) -> Table:
    """One matrix with a point in each row, and the classes if a vector such as `y` has them."""
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(data)
    with reading(source, "MATLAB file"):
        contents = whosmat(file)
    shapes = {name: shape for name, shape, kind in contents if _NUMERIC_CLASS.fullmatch(kind)}
    name = _choose_variable(source, shapes, dialect)
    shape = shapes[name]
    if len(shape) != 2 or not all(shape):
        raise ValueError(f"{source}: {name} has shape {shape}; save one point in each row")
    n_rows = shape[1] if shape[0] == 1 else shape[0]
    check_size(source, columns=math.prod(shape) // n_rows, cells=math.prod(shape))
    beside = [n for n in _CLASS_NAMES if n != name and shapes.get(n) in ((n_rows, 1), (1, n_rows))]
    with reading(source, "MATLAB file"):
        found = loadmat(file, variable_names=[name, *beside])
        matrix, *vectors = (
            (found[n].toarray() if hasattr(found[n], "toarray") else found[n]).reshape(n_rows, -1)
            for n in [name, *beside]
        )
    classes = {n: as_column(source, v[:, 0]) for n, v in zip(beside, vectors, strict=True)}
    table = _table_of_matrix(source, matrix, classes)
    if dialect.sheet is None and len(contents) > 1 + len(beside):
        names = listed([name for name, _, _ in contents])
        table.notices.append(f"read the variable {name} of {names}; see --sheet")
    return table


def _choose_variable(source: str, shapes: dict[str, Any], dialect: Dialect) -> str:
    if not shapes:
        raise ValueError(f"{source}: this MATLAB file has no matrix of numbers at its top level")
    matrices = [name for name, shape in shapes.items() if min(shape) > 1] or list(shapes)
    usual = [name for name in _MATRIX_NAMES if name in shapes and max(shapes[name]) > 1]
    if dialect.is_legacy:
        usual = [name for name in usual if name in matrices]
    elif "x" in usual and min(shapes["x"]) == 1 and (len(usual) > 1 or "y" in shapes):
        usual.remove("x")  # it may be an axis, or one of two coordinates
    if dialect.is_matrix and (squares := [n for n in matrices if len(set(shapes[n])) == 1]):
        matrices, usual = squares, [name for name in usual if name in squares]
    candidates = [str(dialect.sheet)] if dialect.sheet is not None else usual[:1] or matrices
    if len(candidates) > 1 or candidates[0] not in shapes:
        known = listed([f"{name} {shape}" for name, shape in shapes.items()], 30)
        raise ValueError(f"{source}: name the variable with --sheet; the matrices are {known}")
    return candidates[0]


def _table_of_matrix(source: str, matrix: Numbers, classes: dict[str, Column]) -> Table:
    width = matrix.shape[1]
    names = (*(f"x{n + 1}" for n in range(width)), *classes)
    columns = [*(as_column(source, values) for values in matrix.T), *classes.values()]
    roles = dict.fromkeys(range(width, len(names)), "class")
    return table_of_columns(source, names, columns, roles)


def parse_parquet(source: str, data: bytes, *, is_matrix: bool) -> Table:
    """Columns whose type is not numeric, and pandas' index, are coordinates only if chosen."""
    from pandas import RangeIndex

    try:
        from pyarrow import parquet
    except ImportError:
        fix = 'pip install "bnp[parquet]"'
        raise ValueError(f"{source}: reading Parquet needs pyarrow: {fix}") from None

    with reading(source, "Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_size(source, columns=about.num_columns, cells=about.num_rows * about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(f"{source}, unpacked", bytes=sum(group.total_byte_size for group in groups))
        # pyarrow's threads can abort a process that exits soon after.
        frame = file.read(use_threads=False).to_pandas(use_threads=False, integer_object_nulls=True)
        if is_matrix and frame.index.nlevels > 1:  # origins and destinations
            frame.index.names = [name or "" for name in frame.index.names]
        elif is_matrix and not frame.index.equals(RangeIndex(len(frame))):  # it names the rows
            frame.index = frame.index.map(str).rename(frame.index.name or "")
        levels = [n for n, name in enumerate(frame.index.names) if name is not None]
        frame = frame.reset_index(levels, allow_duplicates=True) if levels else frame
    if frame.empty:
        raise ValueError(f"{source}: there are no data rows")
    typed = [_typed_column(source, series) for _, series in frame.items()]
    roles = {n: role for n, (_, role) in enumerate(typed) if role}
    roles |= dict.fromkeys(range(len(levels)), "row labels")
    names = tuple(" ".join(str(name).split()) for name in frame.columns)
    return table_of_columns(source, names, [column for column, _ in typed], roles)


def _typed_column(source: str, series: Any) -> tuple[Column, str | None]:
    """The cells, and what they are if they are not numbers."""
    is_absent = series.isna().to_numpy()
    if is_absent.all():
        return [""] * len(series), "empty"
    if series.dtype.kind == "f":
        return as_column(source, series.to_numpy(float, na_value=np.nan)), None
    if series.dtype.kind in "iu" and not is_absent.any():
        return as_column(source, series.to_numpy()), None
    # Integers beside missing values stay text, since floats would round large ones.
    is_number = series.dtype.kind in "iu" or type(series[~is_absent].iloc[0]) in (int, Decimal)
    is_number &= series.dtype.name != "category"
    spell = Stored if is_number else str
    cells = ["" if absent else spell(cell) for cell, absent in zip(series, is_absent, strict=True)]
    return cells, None if is_number else "not numbers"
