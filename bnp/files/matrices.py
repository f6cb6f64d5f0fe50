"""LIBSVM, MATLAB and Parquet files, which scikit-learn, SciPy and pandas read.

Those libraries are slow to load, so each is imported when its format is met.
"""

import io
import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

from bnp.files.cells import Numbers, Stored
from bnp.files.npy import as_column, table_of_columns
from bnp.files.source import check_size, reading
from bnp.files.table import Column, Table
from bnp.wording import listed

_FEATURE = re.compile(r"(\d+|qid):[-+.\deE]+")
_TIME_OF_DAY = re.compile(r"\d\d?:[0-5]\d(\.\d+)?")
_MATRIX_NAMES, _CLASS_NAMES = ("X", "x", "data", "fea"), ("y", "Y", "gnd", "label", "labels")
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|logical|sparse")


def is_libsvm(text: str) -> bool:
    lines = text[:20_000].split("\n")
    words = [word for line in lines for word in line.partition("#")[0].split()[1:]]
    features = list(filter(_FEATURE.fullmatch, words))
    return len(features) > 0.8 * len(words) and not all(map(_TIME_OF_DAY.fullmatch, features))


def parse_libsvm(source: str, text: str) -> Table:
    """Features that a line does not list are 0."""
    from sklearn.datasets import load_svmlight_file

    with reading(source, "LIBSVM file"):
        matrix, labels = load_svmlight_file(io.BytesIO(text.encode()), multilabel=True)
    check_size(source, columns=matrix.shape[1], cells=math.prod(matrix.shape))
    classes = [" ".join(f"{label:.15g}" for label in row) for row in labels]
    return _table_of_matrix(source, matrix.toarray(), {"label": classes})


def parse_mat(source: str, data: bytes, wanted: str | None) -> Table:
    """One matrix with a point in each row, and the classes if a vector such as `y` has them."""
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(data)
    with reading(source, "MATLAB file"):
        contents = whosmat(file)
    shapes = {name: shape for name, shape, kind in contents if _NUMERIC_CLASS.fullmatch(kind)}
    name = _choose_variable(source, shapes, wanted)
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
    if wanted is None and len(contents) > 1 + len(beside):
        names = listed([name for name, _, _ in contents])
        table.notices.append(f"read the variable {name} of {names}; see --sheet")
    return table


def _choose_variable(source: str, shapes: dict[str, Any], wanted: str | None) -> str:
    if not shapes:
        raise ValueError(f"{source}: this MATLAB file has no matrix of numbers at its top level")
    matrices = [name for name, shape in shapes.items() if min(shape) > 1] or list(shapes)
    usual = [name for name in _MATRIX_NAMES if name in shapes and min(shapes[name]) > 1]
    candidates = [str(wanted)] if wanted is not None else usual[:1] or matrices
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
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        if is_matrix and not frame.index.equals(RangeIndex(len(frame))):  # it names the rows
            frame.index = frame.index.map(str).rename(frame.index.name or "")
        levels = [name for name in frame.index.names if name is not None]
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
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, na_value=np.nan) if is_absent.any() else series.to_numpy()
        return as_column(source, values), None
    is_decimal = series.dtype == object and isinstance(series[~is_absent].iloc[0], Decimal)
    spell = Stored if is_decimal else str
    cells = ["" if absent else spell(cell) for cell, absent in zip(series, is_absent, strict=True)]
    return cells, None if is_decimal else "not numbers"
