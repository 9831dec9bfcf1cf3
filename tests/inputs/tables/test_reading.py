"""What `read_table` makes of a file, cell by cell."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spatialcausal as sc
from spatialcausal.inputs.tables import columns

CLEAN = "price,area,town\n1250000,1.5,Zürich\n80000,20.25,Köln\n999,,Bern\n"
EXPECTED = pd.DataFrame(
    {"price": [1250000, 80000, 999], "area": [1.5, 20.25, np.nan], "town": ["Zürich", "Köln", "Bern"]}
)


def assert_expected(table):
    pd.testing.assert_frame_equal(
        pd.DataFrame(table)[list(EXPECTED)].reset_index(drop=True), EXPECTED, check_dtype=False
    )


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250000", "1.250.000").replace("80000", "80.000").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode(),
        ("Sales, 2020\n\n".replace(",", "") + CLEAN.replace("\n", "\n\n")).encode(),
        ("Sales,,\n,,\n" + CLEAN + ",,\n").encode(),
        CLEAN.replace(",", " , ").encode(),
        CLEAN.replace("1250000", '"$1,250,000"').replace(",,", ",NA,").encode(),
        ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
        CLEAN.replace(",,", ",Missing,").replace(",", " ").encode(),
        CLEAN.encode().replace("ö".encode(), "ö".encode("cp1252")),
        ("```csv\n" + CLEAN + "```\n").encode(),
        (CLEAN + "Total,21.75,\n\nSource: a survey,,\n").encode(),
    ],
)
def test_text_files_as_people_save_them(content, tmp_path):
    (tmp_path / "sales.csv").write_bytes(content)
    assert_expected(sc.read_table(tmp_path / "sales.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a;b\n1,234;5\n2,345;6\n", "'1,234' could have"),
        (b"a,b\n1,2\n3,4\n5,6,7\n", "Line 4 .* 3 fields"),
        (b"a\tb\n1,234\t5\n2,345\t6\n", "'1,234' could have"),
        (b'a,b\n1,x\n2,"y\n3,z\n4,w\n', "Line 3 .* unclosed quote"),
        (b'a,b,c\n1,"x,1\n2,y,2\n3,z",3\n4,w,4\n', "Line 2 .* unclosed quote"),
        (b"a,b\n1,2\x00\n3,4\n", "NUL bytes"),
        (b"", "empty"),
        (b"a,b\n", "no rows"),
    ],
)
def test_unclear_files_name_the_cause(content, message, tmp_path):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(sc.InputError, match=message):
        sc.read_table(tmp_path / "bad.csv")


def read(folder, text):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return sc.read_table(folder / "table.csv")


def test_every_way_of_writing_a_number(tmp_path):
    numbers = {"1e3": 1000, "-.5": -0.5, "+2": 2, "−3": -3, "(4.5)": -4.5, "1 234": 1234, "£7": 7, "-Inf": -np.inf}
    numbers["0.30000000000000004"] = 0.1 + 0.2
    table = read(tmp_path, "a,b\n" + "".join(f"{text},1\n" for text in numbers))
    assert table["a"].tolist() == list(numbers.values())


def test_rows_keep_their_line_numbers_across_batches_blanks_and_short_rows(tmp_path):
    table = read(tmp_path, "a,b,c\n" + "".join(f"{i},{i}{',1' * (i % 2)}\n\n" for i in range(2, 1500)))
    assert table.index.tolist() == (2 * table["a"] - 2).tolist() == list(range(2, 2998, 2))
    assert table["c"].isna().tolist() == (table["a"] % 2 == 0).tolist()


def test_a_quoted_value_may_span_lines(tmp_path):
    table = read(tmp_path, 'a,address,c\n1,"1 High St,\nLeeds",2\n3,x,4\n')
    assert table["c"].tolist() == [2, 4] and table["address"].iloc[0].startswith("1 High St,")


def test_a_row_of_totals_is_reported_but_a_category_called_total_is_data(tmp_path):
    with pytest.warns(sc.InputWarning, match="from line 4 on were left out. They begin 'Total'"):
        assert read(tmp_path, "town,n\na,1\nb,2\nTotal,3\n")["n"].tolist() == [1, 2]
    assert read(tmp_path, "sex,n\nTotal,1\nMale,2\nTotal,3\n")["n"].tolist() == [1, 2, 3]


def test_missing_is_a_category_among_words(tmp_path):
    assert read(tmp_path, "race,n\nMissing,1\nAsian,2\n")["race"].tolist() == ["Missing", "Asian"]


def test_a_cover_sheet_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "sales.xlsx") as book:
        pd.DataFrame({"About": ["Exported in May"]}).to_excel(book, sheet_name="Cover", index=False)
        EXPECTED.to_excel(book, sheet_name="Sales", index=False)
    with pytest.warns(sc.InputWarning, match="'Sales', was read"):
        assert_expected(sc.read_table(tmp_path / "sales.xlsx"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_any_encoding(encoding, tmp_path):
    places = gpd.GeoDataFrame(EXPECTED, geometry=gpd.points_from_xy([1, 2, 3], [4, 5, 6]), crs=4326)
    (tmp_path / "sales.geojson").write_bytes(places.to_json(ensure_ascii=False).encode(encoding))
    assert_expected(table := sc.read_table(tmp_path / "sales.geojson"))
    assert table.crs == 4326 and table.geometry.y.tolist() == [4, 5, 6]


def test_a_space_of_any_kind_is_one_label():
    assert columns.identifiers(["Rue A", "Rue\xa0A", " Rue  A"]).tolist() == ["Rue A"] * 3


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"Feature"', '"feature "', "Feature 1 .* type 'feature '"),
        ("[2.0, 5.0]", '["2", "5"]', "geometry of feature 2"),
    ],
)
def test_a_malformed_geojson_feature_is_not_passed_over(right, wrong, message, tmp_path):
    text = gpd.GeoDataFrame(EXPECTED, geometry=[*gpd.points_from_xy([1, 2], [4, 5]), None]).to_json()
    (path := tmp_path / "sales.geojson").write_text(text)
    assert sc.read_table(path).geometry.isna().tolist() == [False, False, True]
    path.write_text(text.replace(right, wrong, 1))
    with pytest.raises(sc.InputError, match=message):
        sc.read_table(path)
