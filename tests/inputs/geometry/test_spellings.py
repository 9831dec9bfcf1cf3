"""Places written as angles, as pairs in one column, or as encoded geometry."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import spatialcausal as sc
from spatialcausal import border, confounding, regression
from spatialcausal.inputs.geometry.angles import parse_angle
from spatialcausal.inputs.geometry.coordinates import locate
from spatialcausal.inputs.geometry.encoded import as_areas

pytestmark = pytest.mark.filterwarnings(
    "error::spatialcausal.InputWarning", "ignore:The regions have no CRS", "ignore:The coordinates of the"
)

DENVER = np.random.default_rng(0).uniform([-105.1, 39.6], [-104.9, 39.8], (24, 2)).round(5)
VIENNA = DENVER + np.array([121.3, 8.5])
SIDES = pd.DataFrame({"t": (DENVER[:, 1] > 39.7).astype(int)})
HALVES = [shapely.box(-105.2, 39.7, -104.8, 39.9), shapely.box(-105.2, 39.5, -104.8, 39.7)]
LINE = shapely.LineString([(-105.2, 39.7), (-104.8, 39.7)])
ENCODINGS = {
    "WKT": lambda shape: shape.wkt,
    "WKT with heights": lambda shape: shapely.force_3d(shape).wkt.lower(),
    "EWKT": lambda shape: f"SRID=4326;{shape.wkt}",
    "WKB": lambda shape: shape.wkb,
    "hex": lambda shape: shape.wkb_hex,
    "EWKB": lambda shape: shapely.to_wkb(shapely.set_srid(shape, 4326), hex=True, include_srid=True),
    "GeoJSON": shapely.to_geojson,
    "mapping": shapely.geometry.mapping,
    "objects": lambda shape: shape,
}
encodings = pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)


def found(table, x=None, y=None, crs=None):
    return locate(table, x, y, crs).points


@pytest.mark.parametrize(
    "text",
    [
        "40°26'45\"S",
        "40° 26′ 45″ S",
        "S 40º26’45''",
        "-40°26'45.0\"",
        "−40 26 45",
        "40:26:45 south",
        "40-26-45S",
        "40d26m45sS",
        "-40d 26m 45s",
        "40 deg 26' 45\" S",
        "40°26.75'S",
        "40°26,75' S",
        "402645S",
        "4026.75S",
        "0402645W",
        "40.44583333° W",
    ],
)
def test_spellings_of_an_angle(text):
    assert parse_angle(text).degrees == pytest.approx(-(40 + 26 / 60 + 45 / 3600))


def test_the_sign_of_an_angle():
    assert [parse_angle(text).degrees for text in ("-0°30'", "0d30m0s", "0°30'0\"s")] == [-0.5, 0.5, -0.5]


@pytest.mark.parametrize("text", ["40°75'N", "40.5°30'N", "-40°N", "N40°S", "500000 E", "40°26'O", "2020-01-05"])
def test_what_is_no_angle(text):
    assert parse_angle(text) is None


def test_columns_of_angles():
    table = pd.DataFrame({"x": ["3°30'W", "-3.25", None], "y": ["40°15'N", "40 45 0", "41°N"]})
    located = locate(table, None, None, None)
    np.testing.assert_array_equal(located.points, [[-3.5, 40.25], [-3.25, 40.75], [np.nan, np.nan]])
    assert located.crs == 4326
    with pytest.raises(sc.InputError, match="swapped"):
        found(table, "y", "x")
    with pytest.raises(sc.InputError, match="row 1 has '3°99'"):
        found(table.assign(x=["3°30'W", "3°99", "3°W"]))
    with pytest.raises(sc.InputError, match="hemisphere is unclear"):
        found(table.assign(x=["3°30'W", "3.25", "3°W"]))


@pytest.mark.parametrize(
    "spell",
    [
        lambda x, y: f"({y}, {x})",
        lambda x, y: f"[{x},{y}]",
        lambda x, y: f"{y} {x}",
        lambda x, y: f"{y}; {x}".replace(".", ","),
        lambda x, y: f"12 Main St\nDenver, CO\n({y}, {x})",
        lambda x, y: f"{y}° N {-x}° W",
        lambda x, y: f"N{y} W{-x}",
        lambda x, y: (y, x),
    ],
)
def test_pairs_in_one_column(spell):
    units = regression.Design(SIDES.assign(Location=[spell(x, y) for x, y in DENVER]), "t").units
    assert units.crs == 4326 and units.get_coordinates().to_numpy() == pytest.approx(DENVER)


def test_a_pair_in_an_unclear_order_is_asked_about():
    table = SIDES.assign(Location=[f"{y}, {x}" for x, y in VIENNA])
    with pytest.raises(sc.InputError, match=r'order is unclear.*x="Location:2"'):
        border.Design.from_treatment(table, "t")
    with pytest.warns(sc.InputWarning, match="order is unclear"):
        assert "geometry" not in regression.Design(table, "t").units
    assert found(table, "Location:2", "Location:1") == pytest.approx(VIENNA)
    assert found(table.rename(columns={"Location": "lat_lng"})) == pytest.approx(VIENNA)


def test_pairs_with_another_name_are_read_only_when_named():
    table = SIDES.assign(interval=[f"({y}, {x})" for x, y in DENVER])
    assert "geometry" not in regression.Design(table, "t").units
    assert found(table, x="interval") == pytest.approx(DENVER)
    table.loc[3, "interval"] = "unknown"
    with pytest.raises(sc.InputError, match="row 3 has 'unknown'"):
        found(table, x="interval")


@encodings
def test_encoded_units_regions_and_borders(encode):
    table = SIDES.assign(where=[encode(point) for point in shapely.points(DENVER)])
    regions = pd.DataFrame({"name": ["n", "s"], "outline": [encode(half) for half in HALVES]})
    line = border.Design.from_treatment(table, "t", border=pd.DataFrame({"g": [encode(LINE)]}), crs=4326)
    design = border.Design.from_regions(table, regions, column="name", treated="n", control="s", crs=4326)
    for each in (line, design):
        assert each.units.get_coordinates().to_numpy() == pytest.approx(DENVER)
        assert each.units["treated"].tolist() == SIDES["t"].tolist()
        assert each.border["length"].sum() == pytest.approx(34_310, rel=1e-3)  # 0.4° along the parallel


@encodings
def test_encoded_polygons_are_neighbours(encode):
    cells = [encode(shapely.box(i, j, i + 1, j + 1)) for i in range(3) for j in range(2)]
    table = pd.DataFrame({"z": np.arange(6.0), "the_geom": cells})
    assert confounding.Design(table, "z", crs=4326).units["neighbors"].tolist() == [3, 3, 5, 5, 3, 3]


def test_a_table_of_neighbours_is_a_map_only_if_it_holds_polygons():
    areas = as_areas(pd.DataFrame({"wkt": shapely.to_wkt(HALVES)}), 4326)
    assert areas.crs == 4326 and areas.geometry.tolist() == HALVES
    assert as_areas(areas.to_crs(32613).set_crs(4326, allow_override=True), 32613).crs == 32613
    assert as_areas(pd.DataFrame({"from": [1], "to": [2], "wkt": [LINE.wkt]})) is None


def test_a_border_may_be_a_column_of_its_vertices():
    table = SIDES.assign(lon=DENVER[:, 0], lat=DENVER[:, 1])
    vertices = pd.DataFrame({"wkt": shapely.to_wkt(shapely.points(LINE.coords))})
    design = border.Design.from_treatment(table, "t", border=vertices)
    assert design.border["length"].sum() == pytest.approx(34_310, rel=1e-3)


def test_encoded_geometry_that_needs_the_user():
    points = shapely.to_wkt(shapely.points(DENVER))
    with pytest.raises(sc.InputError, match="Several columns hold geometry: home, work"):
        found(SIDES.assign(home=points, work=points[::-1]))
    assert found(SIDES.assign(home=points, work=points[::-1]), x="work", crs=4326) == pytest.approx(DENVER[::-1])
    with pytest.raises(sc.InputError, match="row 23 cannot be read"):
        found(SIDES.assign(wkt=[*points[:-1], "POINT (-105"]))
    with pytest.raises(sc.InputError, match="mixes the SRIDs"):
        found(SIDES.assign(wkt=[f"SRID={4326 if row else 4269};{point}" for row, point in enumerate(points)]))


def test_a_damaged_column_does_not_stop_a_model_that_needs_no_places():
    table = SIDES.assign(wkt=[*(HALVES[0].wkt for _ in range(23)), "POLYGON ((-105"])
    for design in (regression.Design, confounding.Design):
        with pytest.warns(sc.InputWarning, match="row 23 cannot be read"):
            assert "geometry" not in design(table, "t").units


@pytest.mark.parametrize("cell", ["12,5", "1,234.50", "3/12", "(4, 7)"])
def test_text_that_only_resembles_a_pair(cell):
    assert "geometry" not in regression.Design(SIDES.assign(position=cell), "t").units


def test_variables_called_x_and_y_give_way_to_geometry():
    noise = np.random.default_rng(1).normal(size=(2, 24))
    table = SIDES.assign(wkt=shapely.to_wkt(shapely.points(DENVER)), x=noise[0], y=noise[1])
    with pytest.warns(sc.InputWarning, match="read from column 'wkt'"):
        assert found(table, crs=4326) == pytest.approx(DENVER)


@pytest.mark.parametrize("label", [None, 4326], ids=["no CRS", "mislabelled"])
def test_the_users_crs_wins_over_impossible_degrees(label):
    def projected(frame):
        return frame.to_crs(32613).set_crs(label, allow_override=True)

    units = gpd.GeoDataFrame(SIDES, geometry=shapely.points(DENVER), crs=4326)
    regions = gpd.GeoDataFrame({"name": ["n", "s"]}, geometry=shapely.segmentize(HALVES, 0.01), crs=4326)
    line = gpd.GeoSeries([LINE.segmentize(0.01)], crs=4326)
    assert regression.Design(projected(units), "t", crs=32613).units.crs == 32613
    for data in (projected(units), units):
        for design in (
            border.Design.from_regions(data, projected(regions), column="name", treated="n", control="s", crs=32613),
            border.Design.from_treatment(data, "t", border=projected(line), crs=32613),
        ):
            assert design.units.to_crs(4326).get_coordinates().to_numpy() == pytest.approx(DENVER)
            assert design.border["length"].sum() == pytest.approx(34_310, rel=1e-3)
    with pytest.raises(sc.InputError, match="already in WGS 84"):
        regression.Design(units, "t", crs=32613)
