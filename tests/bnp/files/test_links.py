"""Files of must-link and cannot-link pairs."""

import numpy as np
import pandas as pd
import pytest

from bnp.files.links import read_links

PLAIN = "ML 0 4\nCL 1 2\nML 3 3\n"


def as_lists(links):
    return {keyword: pairs.tolist() for keyword, pairs in links.items()}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.lower().replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(" ", "\t").encode("utf-16"),
        "# known pairs\n\n  ML 0 4  # twins\nCL 1 2\n\nML 3 3",
        'kind,i,j\n"ML",0,4\n"CL",1.0,2.0\n,,\n"ML",3,3,\n',
        "0 4 1\n1 2 -1\n3 3 +1\n",
        "0.0e+00,4.0e+00,1.0e+00\n1,2,-1\n3,3,1\n",
        "0 4 ML\n1 2 CL # was 1 2 ML\nML 3 3\n",
        "sep=;\nTrial 7;;\n;;\nfirst;second;kind\n0;4;must-link\n1;2;Cannot link\n3;3;must\n",
        'note,kind,i,j\ncase #3,ML,0,4\n"seen 2, 3\ntimes",CL,1,2\n,ML,3,3\n',
        "ML 0 4 twins since 2019\nCL 1 2\nML 3 3\n",
        ",row1,row2,sign\n0,0,4,1\n1,1,2,-1\n2,3,3,1\n",
        "id,i,j,kind\n1,0,4,ML\n2,1,2,CL\n3,3,3,ML\n",
        "```\n" + PLAIN + "```\n",
    ],
)
def test_every_form_gives_the_pairs(write, content):
    links = read_links(write(content), 5)
    assert as_lists(links) == {"must_link": [[0, 4], [3, 3]], "cannot_link": [[1, 2]]}


def test_links_in_a_workbook(write):
    table = pd.DataFrame({"i": [0, 1], "j": [4, 2], "kind": ["ML", "CL"]})
    table.to_excel(path := write(b"", "links.xlsx"), index=False)
    assert as_lists(read_links(path, 5)) == {"must_link": [[0, 4]], "cannot_link": [[1, 2]]}


def test_rows_are_those_of_the_file_when_some_are_dropped(write):
    kept = np.array([1, 2, 4])
    assert as_lists(read_links(write("CL 4 1\n"), 5, kept)) == {"cannot_link": [[2, 0]]}
    with pytest.raises(ValueError, match="line 2: row 3 was dropped"):
        read_links(write("CL 4 1\nML 1 3\n"), 5, kept)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ML 0 1\n\nXL 1 2\n", "line 3: expected ML or CL and two row .* found 'XL 1 2'"),
        ("0 1 1\n2 3 0\n", "line 2: expected"),
        ("1 2 0\n1 3 0\n", "line 1: expected"),
        ("XL 0 1\nML 1 2\n", "line 1: expected"),
        ("ML 0 1 CL 2 3\n", "line 1: expected"),
        ("0,1,ML\n#N/A,2,CL\n", "line 2: expected"),
        (",i,j,kind\n0,,2,ML\n", "line 2: expected"),
        ("ML,0,1\nCL,,2\n", "line 2: expected"),
        ("1 0 1\n-1 2 1\n", "line 2: the data has no row -1"),
        ("i,j,sign,year\n0,4,1,2019\n", "line 2: expected"),
        ("row,col,sign,weight\n3,4,-1,1\n", "line 2: expected"),
        ("ML a b\n", "line 1: expected"),
        ("ML 0 1\nkind i j\n", "line 2: expected"),
        ("ML 0 1 2\n", "line 1: expected"),
        ("ML 0 1.5\n", "line 1: expected"),
        ("ML 0 5\n", "line 1: the data has no row 5; its rows count from 0 to 4"),
        ("ML -1 2\n", "line 1: the data has no row -1"),
        ("CL 2 2\n", "line 1: row 2 cannot be kept apart from itself"),
        ("# none yet\n", "there are no links"),
    ],
)
def test_a_refusal_names_the_line(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_links(write(content), 5)
