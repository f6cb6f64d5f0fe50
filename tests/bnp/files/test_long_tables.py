"""Tables with an origin, a destination and their distance in each row."""

import re
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

from bnp.files import read_points

# It is not symmetric, so that a transposed reading shows.
D = np.array([[0, 15, 6, 9], [14, 0, 7, 8], [13, 21, 0, 10], [11, 12, 17, 0]])
SYMMETRIC = np.triu(D) + np.triu(D).T
TOWNS = ("Ulm", "New York", "Oslo", "Rome")


def long_table(distances=D, names=TOWNS, is_listed=lambda i, j: True):
    pairs = [(i, j) for i, j in product(range(len(names)), repeat=2) if is_listed(i, j)]
    rows = [(names[i], names[j], distances[i, j]) for i, j in pairs]
    return pd.DataFrame(rows, columns=["from", "to", "km"])


ONE_WAY = long_table(SYMMETRIC, is_listed=lambda i, j: i < j)


@pytest.fixture(scope="module")
def matrix(write):
    return lambda content, **options: read_points(write(content), metric="precomputed", **options)


@pytest.mark.parametrize("names", [TOWNS, range(4), range(1, 5), (7, 30, 200, 1000)], ids=str)
def test_one_or_both_directions_with_or_without_the_diagonal(matrix, names):
    listings = [(SYMMETRIC, np.less), (SYMMETRIC, np.less_equal), (D, np.not_equal), (D, np.hypot)]
    for (distances, is_listed), header in product(listings, (True, False)):
        points = matrix(long_table(distances, names, is_listed).to_csv(index=False, header=header))
        assert (points.X.tolist(), points.row_names) == (distances.tolist(), tuple(map(str, names)))


@pytest.mark.parametrize("names", [TOWNS, range(1, 5)], ids=str)
def test_columns_in_any_order(read, names):
    for order in permutations(["from", "to", "km"]):
        content = long_table(D, names)[list(order)].to_csv()
        assert read(content, metric="precomputed").X.tolist() == D.tolist()


@pytest.mark.parametrize("names", [TOWNS[:2], TOWNS[:3], (1, 2, 3), (0, 1, 2)], ids=str)
def test_the_smallest_tables(matrix, names):
    table, size = long_table(SYMMETRIC, names, np.less), len(names)
    for header in True, False:
        content = table.to_csv(index=False, header=header)
        assert matrix(content).X.tolist() == SYMMETRIC[:size, :size].tolist()


def test_the_distance_may_come_first(matrix):
    for names, is_listed in (TOWNS[:3], np.less), (TOWNS, np.less_equal):
        table, size = long_table(SYMMETRIC, names, is_listed)[["km", "from", "to"]], len(names)
        for header in True, False:
            content = table.to_csv(index=False, header=header)
            assert matrix(content).X.tolist() == SYMMETRIC[:size, :size].tolist()


def test_what_pandas_stacks(matrix):
    stacked = pd.DataFrame(D, TOWNS, TOWNS).stack().rename("km")
    for content in stacked.to_csv(), stacked.to_frame().to_parquet():
        assert matrix(content).X.tolist() == D.tolist()


def test_group_names_above_the_header(matrix):
    assert matrix("Route,,Length\n" + long_table().to_csv(index=False)).X.tolist() == D.tolist()


def test_a_melted_triangle_has_missing_values(matrix):
    half = np.where(np.tri(4), np.nan, SYMMETRIC)
    assert matrix(long_table(half).to_csv(na_rep="NA")).X.tolist() == SYMMETRIC.tolist()


def test_further_columns(matrix):
    table = long_table().assign(minutes=D.ravel() * 2, by="car")
    content = table.to_csv(index=False)
    with pytest.raises(
        ValueError, match=r"which of km, minutes has the distances\? Pass --columns"
    ):
        matrix(content)
    for options in {"columns": "minutes"}, {"columns": "from,to,minutes"}, {"exclude": "km"}:
        assert matrix(content, **options).X.tolist() == (2 * D).tolist()
    with pytest.raises(ValueError, match="--weights needs a file with a row for each point"):
        matrix(content, columns="km", weights="minutes")


def test_weights_come_by_name_from_a_file(matrix, write):
    weights = write("town,w\nRome,4\nUlm,1\nOslo,3\nNew York,2\n", "weights.csv")
    assert matrix(ONE_WAY.to_csv(), weights=weights).weights.tolist() == [1, 2, 3, 4]


TEXT = ONE_WAY.to_csv(index=False)
REFUSED = {
    "no distance between 'New York' and 'Oslo';": TEXT.replace("New York,Oslo,7\n", ""),
    "no distance between 'Ulm' and 'Oslo';": TEXT.replace("Oslo,6", "Oslo,"),
    "no distance between 'Ulm' and 'Olso', or for 3 other": TEXT.replace("Oslo,7", "Olso,7"),
    "'Ulm' to 'Oslo' is 5 on line 8, but 'Ulm' to 'Oslo' is 6 on line 3": TEXT + "Ulm,Oslo,5\n",
    "'Ulm' to 'Oslo' is 6 on line 3, but 'Oslo' to 'Ulm' is 5 on line 8": TEXT + "Oslo,Ulm,5\n",
    "line 3, column 3 (km): 'far' is not a number": TEXT.replace("Oslo,6", "Oslo,far"),
    "line 3: the origin or the destination is missing": TEXT.replace("Oslo,6", ",6"),
    "(Oslo): a distance cannot be negative": TEXT.replace("Oslo,6", "Oslo,-6"),
    "(Ulm): the diagonal must be 0": TEXT + "Ulm,Ulm,3\n",
    "no column with their distances": ONE_WAY[["from", "to"]].to_csv(index=False),
    "this lists pairs, but has no column": ONE_WAY.assign(km="").to_csv(index=False),
    "but column from is empty": ONE_WAY.assign(**{"from": ""}).to_csv(index=False),
    "but no two columns here list the pairs": ONE_WAY[["to", "km"]].to_csv(index=False),
    "no distance between 'a' and 'b'": "from,to,km\na,x,1\na,y,2\nb,x,3\nb,y,4\n",
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_a_refusal_names_the_pair(matrix, message, content):
    with pytest.raises(ValueError, match=re.escape(message)):
        matrix(content)


@pytest.mark.parametrize("metric", [None, "euclidean"])
def test_the_distances_are_not_taken_for_points_unless_chosen(write, metric):
    for table in ONE_WAY, ONE_WAY[:-1], long_table():
        path = write(table.to_csv(index=False))
        with pytest.raises(ValueError, match="--metric precomputed"):
            read_points(path, metric=metric)
        assert read_points(path, metric=metric, columns="km").X.ravel().tolist() == [*table.km]


def test_numbered_pairs_may_be_points_and_get_a_notice(read):
    pairs = long_table(SYMMETRIC, range(1, 5), np.less).to_csv(index=False, header=False)
    assert "--metric precomputed" in read(pairs).notices[0]
    assert "--metric precomputed" in read(ONE_WAY[:3].to_csv(index=False)).notices[-1]
    grid = long_table(D + 1, range(4)).to_csv(index=False, header=["x", "y", "z"])
    assert not read(grid).notices


def test_tables_of_points_that_resemble_a_long_table_are_still_read(write):
    levels, routes = ("low", "mid", "high", "top"), long_table(is_listed=np.not_equal)
    tables = {
        "yield": long_table(D, levels).set_axis(["heat", "water", "yield"], axis=1),
        "x y z": long_table(D, range(4)).set_axis(["x", "y", "z"], axis=1),
        "goals": routes.set_axis(["home", "away", "goals"], axis=1),
        "km fare": routes.assign(fare=routes.km * 3),
    }
    for columns, table in tables.items():
        points = read_points(write(table.to_csv(index=False)))
        assert points.X.tolist() == table[columns.split()].to_numpy().tolist()
