"""Distance matrices in tables, graphs and TSPLIB files."""

import csv
import io
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bnp.files import read_points
from tests.support import DATA, needs_data

# It is not symmetric, so that a transposed reading shows.
D = np.array([[0, 5, 6, 9], [4, 0, 7, 8], [3, 2, 0, 1], [11, 12, 13, 0]])
SYMMETRIC = np.triu(D) + np.triu(D).T
TOWNS = ("Ulm", "New York", "Oslo", "Rome")
NAMED, PLAIN = pd.DataFrame(D, TOWNS, TOWNS), pd.DataFrame(D)
FROM_0, FROM_1 = tuple("0123"), tuple("1234")
COUNTED = pd.DataFrame(D, range(1, 5), range(1, 5))
PEOPLE = [126_000, 8_300_000, 709_000, 2_750_000]
PLACES = {"lat": [48.4, 40.7, 59.9, 41.9], "lon": [10.0, -74.0, 10.7, 12.5]}
KM = [[0, 6370, 1280, 750], [6370, 0, 5910, 6890], [1280, 5910, 0, 2010], [750, 6890, 2010, 0]]
GLOBE = pd.DataFrame(KM, TOWNS, TOWNS).assign(**PLACES, people=PEOPLE)
SHUFFLED = [2, 0, 3, 1]
GRAPH = " 4 5 2 \n 1 2 1\n 2 3 0\n 3 4 9\n 1 4 5\n 2 1 7\n"


def binary(save):
    save(file := io.BytesIO())
    return file.getvalue()


def as_r(frame):
    return frame.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)


FORMS = {
    "bare": (PLAIN.to_csv(header=False, index=False), None),
    "savetxt": (binary(lambda file: np.savetxt(file, D)), None),
    "both names": (NAMED.to_csv(), TOWNS),
    "a named corner": (NAMED.to_csv(index_label="town", sep="\t"), TOWNS),
    "column names": (NAMED.to_csv(index=False), TOWNS),
    "row names": (NAMED.to_csv(header=False), TOWNS),
    "names last": (NAMED.assign(town=TOWNS).to_csv(index=False), TOWNS),
    "other columns": (NAMED.assign(land=list("DUNI"), note=None).to_csv(index_label="t"), TOWNS),
    "an index and names": (NAMED.reset_index().to_csv(), TOWNS),
    "a title and a source": (f"Road distances\n\n{NAMED.to_csv()}\nSource: an atlas\n", TOWNS),
    "R": (as_r(NAMED), TOWNS),
    "R, numbered": (as_r(COUNTED), FROM_1),
    "pandas": (PLAIN.to_csv(), FROM_0),
    "pandas, floats": (PLAIN.astype(float).to_csv(sep=";", decimal=","), FROM_0),
    "pandas, no index": (PLAIN.to_csv(index=False), FROM_0),
    "pandas, no header": (PLAIN.to_csv(header=False), FROM_0),
    "pandas, a named corner": (PLAIN.to_csv(index_label="id"), FROM_0),
    "pandas, printed": (PLAIN.to_string(), FROM_0),
    "numbered columns": (COUNTED.to_csv(index=False), FROM_1),
    "numbered rows": (COUNTED.to_csv(header=False), FROM_1),
    "shuffled": (NAMED.iloc[:, SHUFFLED].to_csv(), TOWNS),
    "shuffled numbers": (PLAIN[SHUFFLED].to_csv(), FROM_0),
    "shuffled, a named corner": (COUNTED.iloc[:, SHUFFLED].to_csv(index_label="id"), FROM_1),
    "R's spelling": (NAMED.rename(columns={"New York": "New.York"}).to_csv(), TOWNS),
    "a size": ("4\n" + COUNTED.rename(index=str).to_csv(header=False, sep=" "), FROM_1),
    "two sizes": ("4 4\n" + PLAIN.to_csv(header=False, index=False, sep=" "), None),
    "a blank diagonal": (NAMED.replace(0, np.nan).to_csv(na_rep="-"), TOWNS),
    "npy": (binary(lambda file: np.save(file, D)), None),
    "mat": (binary(lambda file: savemat(file, {"D": D})), None),
    "xlsx": (binary(NAMED.iloc[:, SHUFFLED].to_excel), TOWNS),
    "xlsx, numbered": (binary(PLAIN.to_excel), FROM_0),
    "xlsx, bare": (binary(lambda file: PLAIN.to_excel(file, header=False, index=False)), None),
    "parquet": (NAMED.iloc[:, SHUFFLED].to_parquet(), TOWNS),
    "parquet, no index": (NAMED.to_parquet(index=False), TOWNS),
    "parquet, numbered": (COUNTED.rename(columns=str).iloc[:, SHUFFLED].to_parquet(), FROM_1),
}


@pytest.fixture(scope="module")
def matrix(read):
    return lambda content, **options: read(content, metric="precomputed", **options)


@pytest.mark.parametrize(("content", "names"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_matrix_and_its_names(matrix, content, names):
    points = matrix(content)
    assert (points.X.tolist(), points.row_names) == (D.tolist(), names)


@settings(max_examples=60)
@given(st.data(), st.integers(1, 5), st.booleans(), st.booleans(), st.sampled_from(",\t; "))
def test_small_matrices_full_of_zeros_are_never_misread(matrix, data, n, header, index, mark):
    assume(n > 1 or mark != " ")  # one name above one row shows no delimiter
    cells = data.draw(st.lists(st.integers(0, 3), min_size=n * n, max_size=n * n))
    values = np.reshape(cells, (n, n)) * (1 - np.eye(n, dtype=int))
    names = data.draw(st.sampled_from([range(n), range(1, n + 1), list("abcde")[:n]]))
    text = pd.DataFrame(values, names, names).to_csv(header=header, index=index, sep=mark)
    try:
        points = matrix(text)
    except ValueError:
        points = matrix(text, header=header)
    is_mirrored = any("for symmetric" in notice for notice in points.notices)
    assert not (is_mirrored and np.triu(values).any() and np.tril(values).any())
    assert points.X.tolist() == (values + is_mirrored * values.T).tolist()


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (FORMS["shuffled"][0], "put the columns in the order of the rows"),
        (FORMS["R's spelling"][0], "row 'New York' has the column 'New.York'"),
        (FORMS["a blank diagonal"][0], "took the blank diagonal for zeros"),
        (COUNTED.to_csv(index_label="0"), "--header makes them names"),
    ],
)
def test_what_is_assumed_gets_one_notice(matrix, content, notice):
    (found,) = matrix(content).notices
    assert notice in found


def test_a_header_can_be_declared(matrix):
    assert matrix(COUNTED.to_csv(index_label="0"), header=True).X.tolist() == D.tolist()
    assert matrix(",5,6\n4,,7\n3,2,\n", header=False).X.tolist() == D[:3, :3].tolist()


@pytest.mark.parametrize("has_names", [False, True])
@pytest.mark.parametrize("is_lower", [False, True])
def test_a_triangle_is_mirrored(matrix, is_lower, has_names):
    kept = np.tri(4, dtype=bool)
    frame = pd.DataFrame(SYMMETRIC, TOWNS, TOWNS).where(kept if is_lower else kept.T)
    text = frame.to_csv(header=has_names, index=has_names)
    for content in text, re.sub(",+\n", "\n", text):
        points = matrix(content)
        assert points.X.tolist() == SYMMETRIC.tolist()
        assert "took the matrix for symmetric" in points.notices[0]


def test_a_road_atlas_has_neither_a_diagonal_nor_an_upper_half(matrix):
    frame = pd.DataFrame(SYMMETRIC, TOWNS, TOWNS).where(np.tri(4, k=-1, dtype=bool))
    for content in frame.to_csv(), frame.to_csv(index_label="km"), binary(frame.to_excel):
        assert matrix(content).X.tolist() == SYMMETRIC.tolist()


def test_weights_costs_and_labels_come_from_a_column_or_by_name_from_a_file(matrix, write):
    costs = write("town,cost\nRome,4\nUlm,1\nOslo,3\nNew York,2\n", "costs.csv")
    content = NAMED.assign(people=[5, 6, 7, 8], group=list("aabb")).to_csv()
    points = matrix(content, weights="people", outlier_costs=costs, labels="group")
    assert points.X.tolist() == D.tolist()
    assert (points.weights.tolist(), points.outlier_costs.tolist()) == ([5, 6, 7, 8], [1, 2, 3, 4])
    assert points.labels.tolist() == list("aabb")
    assert "in the matrix's order, by name" in points.notices[0]
    with pytest.raises(ValueError, match="line 3, column 1: 'NA' is a missing value"):
        matrix(NAMED.to_csv(), weights=write("1\n2\nNA\n4\n", "weights.csv"))


def tsplib(form, weights, dimension=4, more=""):
    numbers = "\n".join(" ".join(map(str, weights[n : n + 5])) for n in range(0, len(weights), 5))
    return (
        f"NAME: t\nDIMENSION : {dimension}\nEDGE_WEIGHT_TYPE: EXPLICIT\n"
        f"EDGE_WEIGHT_FORMAT: {form} \nEDGE_WEIGHT_SECTION\n{numbers}\n{more}EOF\n"
    )


@pytest.mark.parametrize(
    ("form", "weights"),
    [
        ("FULL_MATRIX", [0, 5, 6, 9, 5, 0, 7, 8, 6, 7, 0, 1, 9, 8, 1, 0]),
        ("UPPER_ROW", [5, 6, 9, 7, 8, 1]),
        ("LOWER_ROW", [5, 6, 7, 9, 8, 1]),
        ("UPPER_COL", [5, 6, 7, 9, 8, 1]),
        ("LOWER_COL", [5, 6, 9, 7, 8, 1]),
        ("UPPER_DIAG_ROW", [0, 5, 6, 9, 0, 7, 8, 0, 1, 0]),
        ("LOWER_DIAG_ROW", [0, 5, 0, 6, 7, 0, 9, 8, 1, 0]),
        ("UPPER_DIAG_COL", [0, 5, 0, 6, 7, 0, 9, 8, 1, 0]),
        ("LOWER_DIAG_COL", [0, 5, 6, 9, 0, 7, 8, 0, 1, 0]),
    ],
)
def test_every_format_of_edge_weights(write, form, weights):
    points = read_points(write(tsplib(form, weights)), metric=None)
    assert (points.X.tolist(), points.row_names) == (SYMMETRIC.tolist(), FROM_1)
    assert (points.metric, points.notices) == ("precomputed", ())


def test_the_barred_diagonal_of_an_asymmetric_instance_becomes_zero(matrix):
    points = matrix(tsplib("FULL_MATRIX", np.where(D, D, 9999).ravel()))
    assert points.X.tolist() == D.tolist()
    assert points.notices == ("set the diagonal to 0, in place of 9999",)


def test_places_for_drawing_are_read_unless_a_matrix_is_asked_for(read):
    content = tsplib("UPPER_ROW", [3], 2, "DISPLAY_DATA_SECTION\n1 5 6\n2 7 8\n")
    points = read(content, metric=None)
    assert points.X.tolist() == [[5, 6], [7, 8]]
    assert "--metric precomputed" in points.notices[0]
    assert read(content, metric="precomputed").X.tolist() == [[0, 3], [3, 0]]


@pytest.mark.parametrize("metric", [None, "precomputed"])
def test_a_graph_gives_shortest_paths_over_the_last_of_each_edge(read, metric):
    points = read(GRAPH, metric=metric)
    assert points.X.tolist() == [[0, 7, 7, 5], [7, 0, 0, 9], [7, 0, 0, 9], [5, 9, 9, 0]]
    assert (points.n_medians, points.row_names) == (2, FROM_1)


def test_three_numbered_columns_are_no_graph(matrix):
    for rows in "0 5 6\n4 0 7\n3 2 0\n", "9 0 5 6\n3 4 0 7\n1 3 2 0\n":
        assert matrix(f"9 3 1\n{rows}").X.tolist() == D[:3, :3].tolist()


@pytest.mark.parametrize("content", [GRAPH, tsplib("UPPER_ROW", [3], 2)])
def test_a_metric_for_points_is_told_of_the_one_for_a_matrix(read, content):
    with pytest.raises(ValueError, match="--metric precomputed"):
        read(content, metric="euclidean")


@needs_data
def test_the_published_medians_of_the_first_graph_cost_its_optimum():
    points = read_points(DATA / "data" / "pmed" / "pmed1.txt.gz", metric=None)
    assert points.X[:, [6, 12, 64, 90, 98]].min(axis=1).sum() == 5819


REFUSED = {
    "4 rows and 2 columns; each row needs its column": "x,y\n1,2\n3,4\n5,6\n7,8\n",
    "3 rows and 4 columns": PLAIN[:3].to_csv(header=False, index=False),
    "4 rows and 5 columns; add any row": NAMED.assign(n=PEOPLE).to_csv(index=False),
    "column Rome looks like distances, but has no row": GLOBE.iloc[:3, :4].to_csv(),
    "4 rows and 2 columns; any row may be a medoid": NAMED.iloc[:, :2].to_csv(index_label="t"),
    "4 rows and 3 columns; any row may be a medoid, so 'Rome' needs": NAMED.iloc[:, :3].to_csv(
        index_label="t"
    ),
    "line 1, column 1: the diagonal must be 0, but this is 1": "1,.5,.2\n.5,1,.3\n.2,.3,1\n",
    "line 2, column 1 (Oslo): the diagonal": NAMED.iloc[:, SHUFFLED].to_csv(index=False),
    "line 3, column 3 (Oslo): a distance cannot be negative": NAMED.replace(7, -7).to_csv(),
    "line 3, column 3 (Oslo): '' is a missing value": NAMED.replace(7, np.nan).to_csv(),
    "line 1, column 3: '' is a missing value": "0,5,\n4,0,7\n3,2,0\n",
    "line 2, column 3: 'far' is not a number": "0,5,6\n4,0,far\n3,2,0\n",
    "line 3, column 1: 'far' is not a number": "0,,\n4,0,\nfar,2,0\n",
    "'inf' is not finite; a matrix needs a finite distance": "0,inf\n1,0\n",
    "pass --header or --no-header": ",5,6\n5,,7\n6,7,\n",
    "line 1: this could be a header or data": "NaN,5,6\n5,0,7\n6,7,0\n",
    "this could be a header": "about 0,5.5,6\n5.5,0,7\n6,7,0\n",
    "no column is named 'c'": ",b,a,d\na,0,0,1\nb,0,0,1\nc,1,1,0\n",
    "a name is repeated": ",b,a,a\na,0,0,1\nb,0,0,1\na,1,1,0\n",
    "not connected; no path joins nodes 1 and 3": "4 2 1\n1 2 1\n3 4 1\n",
    "line 1: this promises 5 edges, but the file has 4": GRAPH.replace(" 2 1 7\n", ""),
    "line 4: there is no node 0; the nodes are 1 to 4": GRAPH.replace("3 4 9", "0 4 9"),
    "line 4: expected two nodes and a cost": GRAPH.replace("3 4 9", "3 4"),
    "line 4: a cost must be finite and not negative": GRAPH.replace("3 4 9", "3 4 -9"),
    "the limit is 10,000 nodes": "900000000 1 1\n1 2 3\n",
    "too large": tsplib("UPPER_ROW", [1], 10**12),
    "has 6 weights, but EDGE_WEIGHT_SECTION has 5": tsplib("UPPER_ROW", [1] * 5),
    "line 7: expected weights": tsplib("UPPER_ROW", [1, 2, 3, 4, 5, "x"]),
    "node 1, column 3 (2): a distance cannot be negative": tsplib("UPPER_ROW", [-1], 2),
    "EDGE_WEIGHT_FORMAT must be one of": tsplib("FUNCTION", [1]),
    "need a DIMENSION": tsplib("UPPER_ROW", [1], "two"),
    "for its coordinates, pass --metric euclidean": "NODE_COORD_SECTION\n1 4 5\n",
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_a_refusal_names_the_cause(matrix, message, content):
    with pytest.raises(ValueError, match=re.escape(message)):
        matrix(content)


def test_further_columns_of_numbers_are_left_out(matrix):
    numbered = GLOBE.set_axis(FROM_1).rename(columns=dict(zip(TOWNS, FROM_1, strict=True)))
    for table in GLOBE, GLOBE.iloc[:, ::-1], numbered:
        points = matrix(table.to_csv(index_label="id"), weights="people")
        assert (points.X.tolist(), points.weights.tolist()) == (KM, PEOPLE)
        assert re.match(r"left out column (lat, lon|lon, lat) \(no row", points.notices[0])
    for has_names in True, False:
        content = GLOBE.to_csv(index=has_names)
        for option in {"exclude": "lat,lon,people"}, {"columns": "1-4"}:
            points = matrix(content, **option)
            assert (points.X.tolist(), points.row_names, points.notices) == (KM, TOWNS, ())


def test_columns_named_after_rows_get_a_notice_as_coordinates(read):
    for table in GLOBE, GLOBE.iloc[:, :3]:
        assert "a square matrix needs --metric precomputed" in read(table.to_csv()).notices[-1]


def test_rounding_on_the_diagonal_does_not_hide_the_names(matrix):
    frame = pd.DataFrame(KM + np.diag([6e-6, -2e-13, 0, 3e-4]))
    for header, index in product((True, False), repeat=2):
        assert matrix(frame.to_csv(header=header, index=index)).X.tolist() == KM


@pytest.mark.parametrize("option", [{"standardize": True}, {"drop_missing": True}])
def test_options_for_points_are_refused(matrix, option):
    flag = "--" + next(iter(option)).replace("_", "-")
    with pytest.raises(ValueError, match=f"{flag} is for points"):
        matrix(NAMED.to_csv(), **option)


def test_the_latitude_goes_first_by_its_name(read):
    content = "town,Longitude,Latitude\na,10,60\nb,12,42\n"
    assert read(content, metric="haversine").X.tolist() == [[60, 10], [42, 12]]
    chosen = read(content, metric="haversine", columns="2,3")
    assert chosen.X.tolist() == read(content).X[:, ::-1].tolist() == [[60, 10], [42, 12]]
    assert "took column Latitude for the latitude" in chosen.notices[0]
