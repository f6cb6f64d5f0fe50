"""NumPy's own files."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from bnp.files.cells import Numbers
from bnp.files.source import check_size
from bnp.files.table import Column, Table

NPY_MAGIC = b"\x93NUMPY"


def parse_npy(source: str, data: bytes) -> Table:
    """A vector, a matrix or a vector of records. Nothing is ever unpickled."""
    return table_of_array(source, _read_array(source, data))


def table_of_array(source: str, array: Numbers) -> Table:
    names = array.dtype.names
    if array.ndim not in ((1,) if names else (1, 2)) or any(array[n].ndim > 1 for n in names or ()):
        raise ValueError(f"{source}: the array has shape {array.shape}; save one point in each row")
    if not array.size:
        raise ValueError(f"{source}: the array is empty")
    check_size(source, columns=array.size // len(array))
    arrays = [array[name] for name in names] if names else list(array.reshape(len(array), -1).T)
    columns = [as_column(source, values) for values in arrays]
    return table_of_columns(source, names, columns, {})


def table_of_columns(
    source: str, names: tuple[str, ...] | None, columns: list[Column], roles: dict[int, str]
) -> Table:
    def written() -> Iterator[tuple[str, ...]]:
        return zip(*(map(str, column) for column in columns), strict=True)

    places = range(len(columns[0]))
    return Table(
        source, names, columns, lambda: places, written, place_name="row (from 0)", roles=roles
    )


def table_of_nodes(source: str, distances: Numbers, names: Sequence[str] = ()) -> Table:
    """A matrix whose rows and columns have these names, or count from 1 as a graph's nodes do."""
    head, place_name = ("name", "point") if names else ("node", "node")
    names = list(names or map(str, range(1, len(distances) + 1)))
    table = table_of_columns(source, (head, *names), [names, *distances.T], {})
    return replace(table, places=lambda: names, place_name=place_name, is_matrix=True)


def _read_array(source: str, data: bytes) -> Numbers:
    """The header is checked first, since NumPy would allocate whatever it promises."""
    stream = io.BytesIO(data)
    with warnings.catch_warnings(action="ignore"):  # about files from Python 2
        try:
            is_first_version = npy_format.read_magic(stream) == (1, 0)
            if is_first_version:
                shape, _, dtype = npy_format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = npy_format.read_array_header_2_0(stream)
        except (ValueError, SyntaxError, TypeError, TokenError, RecursionError):
            raise ValueError(f"{source}: the .npy header is damaged or too long") from None
        if dtype.hasobject:
            raise ValueError(f"{source}: the array holds pickled objects; save it as floats")
        check_size(source, cells=math.prod(shape) * len(dtype.names or "x"))
        if not dtype.itemsize or math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
            raise ValueError(f"{source}: the file is cut short, for an array of shape {shape}")
        try:
            return np.load(io.BytesIO(data), allow_pickle=False)
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{source}: the .npy file is damaged ({error})") from None


def as_column(source: str, values: Numbers) -> Column:
    kind = values.dtype.kind
    if kind in "biu":
        return values.astype(np.int64 if int(values.max()) < 2**63 else np.uint64)
    if kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.float64)
    if kind == "S":
        return [cell.decode(errors="replace") for cell in values.tolist()]
    if kind in "UM":
        return list(map(str, values))
    raise ValueError(f"{source}: the array must hold real numbers, not {values.dtype.name}")
