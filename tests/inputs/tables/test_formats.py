"""Each kind of file and each library's table gives the values that were put into it."""

import bz2
import gzip
import json
import zipfile
from pathlib import Path

import duckdb
import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import shapely

import spatialcausal as sc
from spatialcausal.inputs.tables import columns
from spatialcausal.inputs.tables.formats import extra
from spatialcausal.inputs.tables.reading import as_table

pytestmark = pytest.mark.filterwarnings("error::spatialcausal.InputWarning")

FILES = Path(__file__).parent / "files"
SALES = pd.DataFrame({"town": ["Aarau", "Biel", "Chur"], "rooms": [3, 0, 5], "price": [1.5, np.nan, -2.25]})
PLACES = gpd.GeoDataFrame(SALES, geometry=gpd.points_from_xy([8.0, 7.25, 9.5], [47.5, 47.0, 46.75]), crs=4326)
CSV = SALES.to_csv(index=False)


def assert_sales(table):
    assert table["town"].tolist() == ["Aarau", "Biel", "Chur"]
    np.testing.assert_array_equal(columns.numeric(table, "rooms"), [3, 0, 5])
    np.testing.assert_array_equal(columns.numeric(table, "price"), [1.5, np.nan, -2.25])


def zipped(folder, members):
    with zipfile.ZipFile(folder / "download.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "download.zip"


WRITERS = {
    "sales.sav": lambda path: pyreadstat.write_sav(SALES, str(path)),
    "sales.xpt": lambda path: pyreadstat.write_xport(SALES, str(path)),
    "sales.feather": SALES.to_feather,
    "places.feather": PLACES.to_feather,
    "sales.ods": lambda path: SALES.to_excel(path, index=False),
    "really_text.xls": lambda path: SALES.to_csv(path, sep="\t", index=False),
    "sales.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV.encode())),
    "places.geojson.gz": lambda path: path.write_bytes(gzip.compress(PLACES.to_json().encode())),
    "places.gdb": lambda path: PLACES.astype({"rooms": "int32"}).to_file(path, driver="OpenFileGDB"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files(name, tmp_path):
    WRITERS[name](tmp_path / name)
    table = sc.read_table(tmp_path / name)
    assert_sales(table)
    if name.startswith("places"):
        assert table.crs == 4326
        assert table.geometry.x.tolist() == pytest.approx([8.0, 7.25, 9.5])


FRAMES = {
    "arrow": lambda table: table,
    "batches": lambda table: table.to_reader(),
    "polars": pl.from_arrow,
    "lazy polars": lambda table: pl.from_arrow(table).lazy(),
    "categories": lambda table: pl.from_arrow(table).with_columns(pl.col("town").cast(pl.Categorical)),
    "duckdb": lambda table: duckdb.from_arrow(table).select("town, rooms, price::DECIMAL(8, 2) AS price"),
}


@pytest.mark.parametrize("library", FRAMES)
def test_tables_of_other_libraries(library):
    table = as_table(FRAMES[library](pa.Table.from_pandas(SALES)))
    assert_sales(table)
    assert table["price"].dtype == float


def test_arrow_keeps_long_ids_and_geometry():
    ids = as_table(pa.table({"id": [2**60, 2**60 + 1, None]}))["id"]
    assert columns.identifiers(ids).dropna().tolist() == [str(2**60), str(2**60 + 1)]
    assert as_table(PLACES.to_arrow()).geometry.y.tolist() == [47.5, 47.0, 46.75]
    with pytest.raises(sc.InputError, match="Expected a DataFrame"):
        as_table(pl.Series([1, 2]))


def test_binary_geometry_is_delivered_whole(tmp_path):
    SALES.assign(shape=PLACES.geometry.to_wkb()).to_parquet(tmp_path / "sales.parquet")
    column = sc.read_table(tmp_path / "sales.parquet")["shape"]
    assert shapely.get_x(shapely.from_wkb(column)).tolist() == [8.0, 7.25, 9.5]
    assert not columns.looks_numeric(column)


@pytest.mark.parametrize("name", ["towns.rds", "towns.RData", "towns.txt", "towns.sas7bdat"])
def test_files_written_by_r(name):
    table = sc.read_table(FILES / name)
    assert columns.identifiers(table["town"]).fillna("?").tolist() == ["Zürich", "Köln", "?", "Bern"]
    np.testing.assert_array_equal(columns.numeric(table, "rooms"), [3, np.nan, 5, 2])
    np.testing.assert_array_equal(columns.numeric(table, "price"), [1.5, 0, np.nan, -2.25])
    if name != "towns.sas7bdat":
        np.testing.assert_array_equal(columns.binary(table, "coast"), [1, 0, np.nan, 1])
        assert columns.identifiers(table["kind"]).fillna("?").tolist() == ["villa", "?", "flat", "villa"]
        assert pd.Timestamp(table["sold"].iloc[3]) == pd.Timestamp("1969-12-31")
    if name == "towns.txt":
        assert set(table["lat"]) == {"40°1'2\" N, or so"}


def test_an_sf_object_keeps_its_shapes_and_crs():
    table = sc.read_table(FILES / "shapes.rds")
    assert table.crs.to_epsg() == 32618
    assert table.area.tolist()[:2] == [15, 5]
    assert table.geometry.tolist()[2:] == [shapely.Point(7, 8), None]


def test_unclear_files_are_refused(tmp_path):
    with pytest.raises(sc.InputError, match=r"several data frames \(towns, others\)"):
        sc.read_table(FILES / "two.RData")
    (tmp_path / "page.xls").write_text(SALES.to_html())
    with pytest.raises(sc.InputError, match="is a web page"):
        sc.read_table(tmp_path / "page.xls")


def test_a_reader_that_is_not_installed_is_named(monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    with pytest.raises(sc.InputError, match=r"needs the library rdata.*spatialcausal\[formats\]"):
        sc.read_table(FILES / "towns.rds")


@pytest.mark.parametrize("other", ["README.txt", "ACS-Table-Notes.txt", "DataDictionary.csv", "guide.pdf", ".DS_Store"])
def test_a_zip_s_documentation_is_passed_over(other, tmp_path):
    assert_sales(sc.read_table(zipped(tmp_path, {other: "name,label\ntown,Town\n", "2020/sales.csv": CSV})))


def test_a_zip_of_two_tables_is_refused_and_errors_name_the_zip(tmp_path):
    with pytest.raises(sc.InputError, match=r"several tables \(2019.csv, 2020.csv\)"):
        sc.read_table(zipped(tmp_path, {"2019.csv": CSV, "2020.csv": CSV}))
    with pytest.raises(sc.InputError, match=r"Line 5 of .*download\.zip.sales\.csv"):
        sc.read_table(zipped(tmp_path, {"sales.csv": CSV + "a,1,2,3\n"}))


@pytest.mark.parametrize("folder", ["", "maps/places.gdb/"])
def test_a_zipped_geodatabase(folder, tmp_path):
    WRITERS["places.gdb"](tmp_path / "places.gdb")
    members = {folder + file.name: file.read_bytes() for file in (tmp_path / "places.gdb").iterdir()}
    assert_sales(sc.read_table(zipped(tmp_path, members | {"readme.txt": "Sales"})))


def test_topojson(tmp_path):
    square = {"type": "Polygon", "arcs": [[0]], "properties": {"name": "a"}}
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [8, 47]},
        "arcs": [[[0, 0], [2, 0], [0, 1], [-2, 0], [0, -1]]],
        "objects": {"areas": {"type": "GeometryCollection", "geometries": [square]}},
    }
    (tmp_path / "map.topojson").write_text(json.dumps(topology))
    table = sc.read_table(tmp_path / "map.topojson")
    assert table.crs == 4326
    assert table.total_bounds.tolist() == [8, 47, 9, 47.5]

    topology["objects"]["states"] = topology["objects"]["areas"]
    (tmp_path / "map.json").write_text(json.dumps(topology))
    with pytest.warns(sc.InputWarning, match="2 layers; the first, 'areas'"):
        sc.read_table(tmp_path / "map.json")


@pytest.mark.parametrize(
    ("x", "y", "declared", "expected"),
    [
        ([5e5, 6e5, 7e5], [4e6, 4e6, 4e6], None, None),
        ([5e5, 6e5, 7e5], [4e6, 4e6, 4e6], 32618, 32618),
        ([40, 41, 42], [-120, -121, -122], None, 4326),  # swapped, which the geometry code points out
        ([8, 9, 9000], [47, 46, 45], None, 4326),
    ],
)
def test_geojson_has_no_crs_when_it_declares_none_and_cannot_be_degrees(x, y, declared, expected, tmp_path):
    places = gpd.GeoDataFrame(SALES, geometry=gpd.points_from_xy(x, y), crs=declared)
    (tmp_path / "places.geojson").write_text(places.to_json())
    assert sc.read_table(tmp_path / "places.geojson").crs == expected
