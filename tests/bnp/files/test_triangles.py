"""Triangles, PHYLIP's files, R's printouts and condensed vectors."""

import io
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.spatial.distance import pdist, squareform

from bnp.files import read_points

CONDENSED = pdist(np.random.default_rng(1).uniform(0, 900, (7, 2))).round(1)
D = squareform(CONDENSED)
NAMES = {
    "words": ("Ulm", "Oslo", "Rome", "Bern", "Riga", "Graz", "Cork"),
    "spaces": ("New York", "Oslo", "Hook of Holland", "Bern", "Riga", "Graz", "St. Ives"),
    "models": ("Fiat 128", "Valiant", "Hornet 4 Drive", "Merc 230", "Merc 280", "Lotus", "Volvo"),
    "sites": tuple(f"Site {n}" for n in range(1, 8)),
    "numbers": tuple(map(str, range(1, 8))),
}
SHAPES = {
    "lower": lambda i, j: j < i,
    "lower and diagonal": lambda i, j: j <= i,
    "upper": lambda i, j: j > i,
    "upper and diagonal": lambda i, j: j >= i,
    "square": lambda i, j: True,
}


@pytest.fixture
def matrix(write):
    return lambda content, **options: read_points(write(content), metric="precomputed", **options)


def values(shape, i, distances=D):
    return [str(value) for j, value in enumerate(distances[i]) if SHAPES[shape](i, j)]


def phylip(shape, names, per_line=9):
    text = f"{len(D):5}\n"
    for i, name in enumerate(names):
        row = values(shape, i)
        lines = [" ".join(row[n : n + per_line]) for n in range(0, len(row), per_line)]
        text += f"{name:10} " + "\n  ".join(lines) + "\n"
    return text


def printed_by_r(names, is_shown, per_block):
    rows, columns = (
        [n for n in range(7) if any(is_shown(*(n, m)[::step]) for m in range(7))]
        for step in (1, -1)
    )
    text = ""
    for block in (columns[n : n + per_block] for n in range(0, len(columns), per_block)):
        text += " " * 15 + "".join(f" {names[j]:>6}" for j in block) + "\n"
        for i in rows:
            cells = (
                f" {D[i, j] if is_shown(i, j) else '':>{max(len(names[j]), 6)}}" for j in block
            )
            text += f"{names[i]:15}{''.join(cells)}\n"
    return text


@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
def test_phylip_in_every_shape(matrix, names):
    for shape, per_line in product(SHAPES, (9, 3)):
        points = matrix(phylip(shape, names, per_line))
        assert (points.X.tolist(), points.row_names) == (D.tolist(), names), (shape, per_line)


def test_a_wrapped_row_may_go_on_with_a_whole_number(matrix):
    content = "3\nSite 1  0 5\n  6\nSite 2  5 0\n  7\nSite 3  6 7\n  0\n"
    assert matrix(content).X.tolist() == [[0, 5, 6], [5, 0, 7], [6, 7, 0]]


@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
def test_what_r_prints(matrix, names):
    shapes = SHAPES["lower"], SHAPES["lower and diagonal"], SHAPES["square"], lambda i, j: i != j
    for (n, is_shown), per_block in product(enumerate(shapes), (9, 4, 3)):
        points = matrix(printed_by_r(names, is_shown, per_block))
        assert (points.X.tolist(), points.row_names) == (D.tolist(), names), (n, per_block)


@pytest.mark.parametrize("shape", list(SHAPES)[:4])
@pytest.mark.parametrize("mark", ", \t")
def test_a_triangle_with_or_without_names(matrix, shape, mark):
    for size, has_header, has_names in product((3, 7), (False, True), (False, True)):
        names, part = NAMES["words"][:size], D[:size, :size]
        rows = [[name] * has_names + values(shape, i, part) for i, name in enumerate(names)]
        text = "\n".join(map(mark.join, [["town"] * has_names + [*names]] * has_header + rows))
        points = matrix(text)
        assert points.X.tolist() == part.tolist(), text
        assert points.row_names == (names if has_header or has_names else None), text


def test_a_triangle_with_more_rows_than_are_sampled(matrix):
    large = squareform(pdist(np.arange(110.0)[:, None] ** 2))
    text = "\n".join(";".join(values("lower", i, large)) for i in range(110)).replace(".", ",")
    assert matrix(text).X.tolist() == large.tolist()


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def test_a_sheet_without_the_empty_row_and_column(matrix):
    names = NAMES["spaces"]
    frame = pd.DataFrame(D, names, names).where(np.tri(7, k=-1, dtype=bool)).iloc[1:, :-1]
    for part in frame, frame.T:
        for content in part.to_csv(), saved(part.to_excel):
            points = matrix(content)
            assert (points.X.tolist(), points.row_names) == (D.tolist(), names)


def test_a_header_of_numbers_is_no_row_of_a_triangle(matrix):
    upper = pd.DataFrame(D).where(~np.tri(7, dtype=bool))
    for corner in None, "id":
        assert matrix(upper.to_csv(index_label=corner)).X.tolist() == D.tolist()


def test_weights_beside_a_triangle_are_no_distances(matrix):
    frame = pd.DataFrame(D, NAMES["words"], NAMES["words"])
    lower = frame.where(np.tri(7, k=-1, dtype=bool))
    for table in lower.T.assign(w=range(1, 8)), lower.assign(w=range(1, 8))[["w", *frame]]:
        points = matrix(table.to_csv(), weights="w")
        assert (points.X.tolist(), points.weights.tolist()) == (D.tolist(), [*range(1, 8)])


CONDENSED_FORMS = {
    "a column": saved(lambda file: np.savetxt(file, CONDENSED)),
    "a row": ",".join(map(str, CONDENSED)),
    "a row with spaces": " ".join(map(str, CONDENSED)),
    "a header": pd.Series(CONDENSED, name="km").to_csv(index=False),
    "an index": pd.Series(CONDENSED, name="km").to_csv(),
    "npy": saved(lambda file: np.save(file, CONDENSED)),
    "npy, a row": saved(lambda file: np.save(file, CONDENSED[None])),
    "mat": saved(lambda file: savemat(file, {"D": CONDENSED})),
}


@pytest.mark.parametrize("content", CONDENSED_FORMS.values(), ids=CONDENSED_FORMS)
def test_a_condensed_vector_is_unfolded(matrix, content):
    points = matrix(content)
    assert points.X.tolist() == D.tolist()
    assert "between 7 points" in points.notices[-1]


def test_a_condensed_vector_may_start_with_a_small_integer(matrix):
    assert matrix("1\n5\n6\n").X.tolist() == [[0, 1, 5], [1, 0, 6], [5, 6, 0]]


def test_numbers_that_count_the_rows_need_the_option(matrix):
    content = "1\n2 1\n3 2 1\n4 3 2 9\n"
    with pytest.raises(ValueError, match="--header for names, or else --no-header"):
        matrix(content)
    assert matrix(content, header=False).X[:, 0].tolist() == [0, 1, 2, 3, 4]
    assert matrix(content, header=True).X[:, 0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_metric_for_points_is_told_of_the_one_for_a_matrix(write, shape):
    with pytest.raises(ValueError, match="--metric precomputed"):
        read_points(write(phylip(shape, NAMES["words"], 4)), drop_missing=True)


LOWER, WRAPPED = phylip("lower", NAMES["words"]), phylip("square", NAMES["words"], 4)
REFUSED = {
    "the diagonal must be 0, but this is 1": "1\n0.5 1\n0.2 0.3 1\n",
    "the diagonal must be 0, but this is 2": "0\n5 2\n6 7 0\n",
    "line 1: this promises 7 rows, but 6 follow": LOWER[: LOWER.index("Cork")],
    "line 4: expected a name and 2 distances, but found 1": LOWER.replace(f" {D[2, 1]}", ""),
    "line 4: expected a name and 7 distances, but found 8": WRAPPED.replace("Oslo ", "Oslo 1.5"),
    "line 8, column 3 (Oslo): a distance cannot be negative": LOWER.replace(f"{D[6, 1]}", "-5"),
    "'7x' is not a number": "0\n5,0\n6,7,0\n8,7x,9,0\n",
    "could be names or distances": "1,,\n2,8,\n",
    "or a triangle of two points": "a 0\nb 27 0\n",
    "line 2, column 1: '' is a missing value": "0 2\n  0\n",
    "no N gives 4": "5\n6\n7\n8\n",
    "line 2, column 1: 'NA' is a missing value": "5\nNA\n7\n",
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_a_refusal_names_the_cause(matrix, message, content):
    with pytest.raises(ValueError, match=re.escape(message)):
        matrix(content)
