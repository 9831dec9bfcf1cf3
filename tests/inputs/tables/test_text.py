"""Headers, ids and geometry in delimited text."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialcausal as sc
from spatialcausal.inputs.tables import columns, spellings

pytestmark = pytest.mark.filterwarnings("error::spatialcausal.InputWarning")


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return sc.read_table(tmp_path / "table.csv")

    return read_text


def test_thousands_may_be_spaced_many_times(read):
    assert read("a,b\n1 234 567 890 123,1\n2'500,2\n")["a"].tolist() == [1234567890123, 2500]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
def test_quoted_row_names_under_a_short_header(read, separator):
    table = read('"a" "b"\n"1" 5 7\n"2" 6 8\n'.replace(" ", separator))
    assert table[["a", "b"]].to_numpy().tolist() == [[5, 7], [6, 8]]


def test_a_short_header_without_quotes_is_not_taken_on_trust(read):
    with pytest.warns(sc.InputWarning, match="one name short.*'a' begins with '5'"):
        assert read("a b\nx 5 7\ny 6 8\n")["b"].tolist() == [7, 8]
    with pytest.raises(sc.InputError, match="3 fields"):
        read("id,price\n1,12,5\n2,13,5\n")


@pytest.mark.parametrize(
    "second", ["Geography,Estimate!!Total,Margin\n", ",m,USD\n", ",-,$\n", "Id,Size,Cost\n,m,USD\n"]
)
def test_further_header_rows_are_left_out(read, second):
    with pytest.warns(sc.InputWarning, match="descriptions of the columns on lines? 2"):
        table = read(f"id,a,b\n{second}x,1,2.5\ny,3,4.5\nz,5,6.5\n")
    assert table[["a", "b"]].to_numpy().tolist() == [[1, 2.5], [3, 4.5], [5, 6.5]]


@pytest.mark.parametrize("first", ["w,Suppressed,Unreliable", "w,hidden,hidden", "w,three,2", "w,<10,**", "w,NA,"])
def test_a_first_row_of_data_is_never_taken_for_a_header(read, first):
    assert len(read(f"id,a,b\n{first}\nx,1,2.5\ny,3,4.5\nz,5,6.5\n")) == 4


@pytest.mark.parametrize("separator", [",", ";"])
def test_ids_that_are_alike_as_numbers_stay_apart_and_still_are_numbers(read, separator):
    text = "tract,n\n1.1,1\n1.10,2\n2.20,3\n1.1,4\n3,5\n"
    table = read(text if separator == "," else text.replace(",", ";").replace(".", ","))
    assert table["tract"].tolist() == [1.1, 1.1, 2.2, 1.1, 3]
    assert columns.categories(table, "tract").tolist() == ["1.1", "1.10", "2.20", "1.1", "3"]
    selected = table[table["n"] > 1].iloc[::-1].copy()
    assert columns.identifiers(selected["tract"]).tolist() == ["3", "1.1", "2.20", "1.10"]
    with pytest.raises(sc.InputError, match=r"1\.1, 1\.10, which are alike as numbers"):
        columns.identifiers(table.reset_index()["tract"])


def test_an_id_is_matched_to_the_neighbour_that_is_spelled_like_it(read, tmp_path):
    (tmp_path / "edges.csv").write_text("from,to\n1.1,1.2\n1.10,1.3\n1.2,1.3\n1.3,1.4\n")
    table = read("id,t\n1.10,0\n1.2,1\n1.3,0\n1.4,1\n")
    with pytest.warns(sc.InputWarning, match="not in the data"):
        design = sc.regression.Design(table, "t", neighbors=tmp_path / "edges.csv", id="id")
        sc.regression.icar("id ~ 1", design)
    assert design._given.adjacency.toarray()[0].tolist() == [0, 0, 1, 0]


def test_spellings_do_not_get_in_the_way_of_pandas(read, tmp_path):
    table = read("price,n\n1.50,1\n2.25,2\n1.5,3\n")
    pd.concat([table, table]).to_parquet(tmp_path / "twice.parquet")
    assert np.log(pd.read_parquet(tmp_path / "twice.parquet")["price"]).sum() == pytest.approx(4 * np.log(2.25))


def test_whole_numbers_are_one_id_however_written(read):
    table = read("id,group\n06037,01\n1e+05,1\n7.0,2\n")
    assert columns.identifiers(table["id"]).tolist() == ["6037", "100000", "7"]
    with pytest.warns(sc.InputWarning, match="read as one group: '01' and '1'"):
        assert columns.categories(table, "group").tolist() == ["1", "1", "2"]
    assert columns.identifiers(pd.Series([1.1, 2], dtype="float32")).tolist() == ["1.1", "2"]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_geometry_is_delivered_as_it_was_written(read, separator):
    cells = pd.DataFrame(
        {
            "wkt": [shapely.Point(0, 0).buffer(1, quad_segs=1000).wkt, "POINT (1 2)"],
            "wkb": shapely.to_wkb(shapely.points([[2, 3], [0.5**31, 4]]), hex=True),
            "pair": ["(40.125, -75.250)", "(40.5,75.25)"],
            "angle": ["40°01'30.5\"N", "75 06 12.3 W"],
        }
    )
    table = read(cells.to_csv(sep=separator, index=False))
    assert table.to_numpy().tolist() == cells.to_numpy().tolist()


def test_only_fractions_that_are_spelled_in_two_ways_are_merged_names(read):
    table = read("tract,price,code\n1.1,2.50,01\n1.10,3.25,1\n")
    assert [spellings.merges_names(table[name]) for name in table] == [True, False, False]
