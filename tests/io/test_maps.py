"""Measurements and outlines of GeoTIFFs, against GDAL and PROJ through rasterio."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage import draw

import segkit

rasterio = pytest.importorskip("rasterio", reason="the format's usual reader is not installed")
shapely = pytest.importorskip("shapely")
warp = pytest.importorskip("rasterio.warp")

pytestmark = pytest.mark.filterwarnings("error:the GeoJSON")
MASK = np.zeros((40, 60), bool)
MASK[draw.rectangle((10, 15), (29, 44))] = True
# The corners of the mask, as columns and rows.
CORNERS = np.array([[15, 45, 45, 15], [10, 10, 30, 30]])


def grid(x, y, step):
    return rasterio.Affine(step, 0, x, 0, -step, y)


def result_on(crs, transform=None, path="map.tif", tags=None, **profile):
    with rasterio.open(path, "w", "GTiff", 60, 40, 1, crs, transform, "uint8", **profile) as file:
        file.update_tags(**tags or {})
        file.write(np.uint8(MASK), 1)
    return segkit.from_labels(path, MASK)


def exported(result):
    """Return the system that the GeoJSON names, and the outline of its object."""
    result.save("map.geojson")
    saved = json.loads(Path("map.geojson").read_text())
    name = saved["crs"]["properties"]["name"] if "crs" in saved else None
    return name, shapely.geometry.shape(saved["features"][0]["geometry"])


def outline(x, y):
    return shapely.Polygon(np.transpose([x, y]))


@pytest.mark.parametrize(
    ("crs", "unit", "version"),
    [
        ("EPSG:32633", "m", "1.0"),
        ("EPSG:32633", "m", "1.1"),
        ("EPSG:27700", "m", "1.0"),
        ("EPSG:2263", "US survey foot", "1.0"),
        ("EPSG:2222", "foot", "1.0"),
        ("ESRI:54009", "m", "1.0"),
        ("EPSG:3857", "Mercator m", "1.1"),
        ("+proj=laea +datum=WGS84 +units=km", "km", "1.0"),
    ],
)
def test_the_table_has_the_unit_of_the_map(crs, unit, version):
    result = result_on(crs, grid(500, 700, 2), geotiff_version=version)
    assert result.table["area"].tolist() == [2400]
    assert result.table["unit"].tolist() == [unit]
    result.save("map.geojson")
    assert json.loads(Path("map.geojson").read_text())["features"][0]["properties"]["unit"] == unit


def test_no_unit_is_guessed():
    assert "unit" not in result_on("EPSG:2263", grid(500, 700, 2), geotiff_version="1.1").table


@pytest.mark.parametrize(
    ("crs", "transform", "error"),
    [
        ("EPSG:4326", grid(10, 60, 1e-5), 1e-4),
        ("EPSG:4326", grid(-70, -33, 1e-3), 1e-4),
        ("EPSG:4269", rasterio.Affine(2e-4, 0, -150, 0, 1e-4, 70), 1e-4),
        ("EPSG:4326", rasterio.Affine(0, 1e-4, 10, 1e-4, 0, 50), 1e-4),
        ("EPSG:4807", grid(1, 54, 1e-4), 1e-3),
    ],
)
def test_angles_are_measured_on_the_ground(crs, transform, error):
    result = result_on(crs, transform)
    longitudes, latitudes = warp.transform(crs, "EPSG:4326", *(transform * CORNERS))
    local = f"+proj=laea +lon_0={longitudes[0]} +lat_0={latitudes[0]} +datum=WGS84"
    x, y = warp.transform("EPSG:4326", local, longitudes, latitudes)
    sides = np.hypot(np.diff(x), np.diff(y))
    assert result.table["unit"].tolist() == ["m"]
    assert result.table["area"][0] == pytest.approx(outline(x, y).area, rel=error)
    assert result.spacing == pytest.approx((sides[1] / 20, (sides[0] + sides[2]) / 60), rel=error)
    result.save("mask.tif")
    with rasterio.open("mask.tif") as file:
        assert file.transform == transform


def test_degrees_on_another_planet():
    result = result_on("+proj=longlat +R=3396190", grid(0, 0.02, 1e-3))
    assert result.spacing == pytest.approx([np.radians(1e-3) * 3396190] * 2)


@pytest.mark.parametrize(
    "transform", [grid(0, 70, 0.5), grid(0, 70, 1e-4) * rasterio.Affine.rotation(45)]
)
def test_a_map_that_no_spacing_fits_stays_in_degrees(transform):
    table = result_on("EPSG:4326", transform).table
    assert table["unit"].tolist() == ["degree"]
    assert table["area"][0] == pytest.approx(600 * abs(transform.determinant))


OWN = "+lon_0=15 +x_0=3000 +y_0=-2000"
PLAIN = "tmerc laea aeqd stere sterea cass gnom ortho poly"


@pytest.mark.parametrize(
    "crs",
    [
        *(f"+proj={name} +lat_0=40 {OWN} +datum=WGS84" for name in PLAIN.split()),
        *(f"+proj={name} {OWN} +R=6371007.181" for name in ("sinu", "mill", "robin", "vandg")),
        *(f"+proj={name} +lat_ts=35 {OWN} +datum=WGS84" for name in ("merc", "eqc", "cea")),
        f"+proj=moll {OWN} +datum=WGS84",
        f"+proj=merc +k=0.9 {OWN} +datum=WGS84",
        f"+proj=tmerc +k=0.9 {OWN} +ellps=bessel +towgs84=598,73,418,0.2,0.04,-2.4,6.7",
        f"+proj=aea +lat_0=20 +lat_1=30 +lat_2=45 {OWN} +datum=NAD83",
        f"+proj=eqdc +lat_0=20 +lat_1=30 +lat_2=45 {OWN} +datum=WGS84 +units=ft",
        f"+proj=lcc +lat_0=20 +lat_1=30 +lat_2=45 {OWN} +datum=NAD27 +units=us-ft",
        f"+proj=lcc +lat_0=30 +lat_1=30 +k=0.99 {OWN} +ellps=bessel +pm=paris +to_meter=2",
        f"+proj=stere +lat_0=-90 +lat_ts=-70 {OWN} +datum=WGS84",
        f"+proj=stere +lat_0=90 +k=0.99 {OWN} +datum=WGS84",
        "+proj=utm +zone=33 +south +ellps=intl +towgs84=100,200,300",
        "+proj=longlat +ellps=intl +towgs84=100,200,300",
        "ESRI:102003",
    ],
)
def test_a_system_with_no_epsg_code_is_described(crs):
    transform = grid(10, 50, 1e-3) if "longlat" in crs else grid(4e5, 9e5, 30)
    name, found = exported(result_on(crs, transform))
    with rasterio.open("map.tif") as file:
        wanted = outline(*warp.transform(file.crs, "EPSG:4326", *(transform * CORNERS)))
        found = outline(*warp.transform(name, "EPSG:4326", *found.exterior.xy))
    assert found.hausdorff_distance(wanted) < 1e-7


@pytest.mark.parametrize(
    "crs",
    [
        None,
        'LOCAL_CS["site",UNIT["metre",1]]',
        "+proj=omerc +lat_0=4 +lonc=115 +alpha=53 +gamma=50 +datum=WGS84",
    ],
)
def test_a_system_that_cannot_be_described_gets_no_name(crs):
    with pytest.warns(UserWarning, match="cannot name their system"):
        name, found = exported(result_on(crs, grid(400, 900, 2)))
    assert name is None
    assert found.equals(outline(*(grid(400, 900, 2) * CORNERS)))


def test_a_datum_that_is_left_out_is_named():
    text = rasterio.CRS.from_epsg(27700).to_wkt().replace(',AUTHORITY["EPSG","27700"]', "")
    with pytest.warns(UserWarning, match="lacks its datum, EPSG:4277"):
        exported(result_on(text.replace("400000", "400001"), grid(4e5, 3e5, 2)))


def test_a_prompt_in_another_system_with_no_code_is_refused():
    for name, longitude in (("map.tif", 10), ("same.tif", 10), ("other.tif", 20)):
        result_on(f"+proj=laea +lon_0={longitude} +datum=WGS84", grid(0, 0, 2), name)
    assert segkit.segment("map.tif", seeds="same.tif").mask[MASK].all()
    with pytest.raises(ValueError, match=r"lon_0=20 .* and the image in .*lon_0=10"):
        segkit.segment("map.tif", seeds="other.tif")


def control_points(rows, columns, place):
    pixels = [(r, c) for r in np.linspace(0, 40, rows) for c in np.linspace(0, 60, columns)]
    return [rasterio.control.GroundControlPoint(r, c, *place(r, c)) for r, c in pixels]


def curved(row, column):
    return 5e5 + 9 * column + 2 * row + row * column / 50, 4e6 - 8 * row + column**2 / 40


@pytest.mark.parametrize("kind", ["Area", "Point"])
@pytest.mark.parametrize("counts", [(2, 2), (3, 3), (10, 21)])
def test_control_points_place_the_outlines(counts, kind):
    points = control_points(*counts, curved)
    result = result_on("EPSG:32633", gcps=points, tags={"AREA_OR_POINT": kind})
    name, found = exported(result)
    result.save("mask.tif")
    with rasterio.open("mask.tif") as file, rasterio.transform.GCPTransformer(file.gcps[0]) as gdal:
        assert len(file.gcps[0]) == len(points)
        wanted = outline(*gdal.xy(*CORNERS[::-1], offset="ul"))
    assert rasterio.CRS.from_user_input(name).to_epsg() == 32633
    assert found.hausdorff_distance(wanted) < 1e-4
    assert found.exterior.is_ccw


def test_control_points_on_both_sides_of_longitude_180():
    points = control_points(2, 3, lambda r, c: ((359.7 + c / 100) % 360 - 180, -r / 100))
    _, found = exported(result_on("EPSG:4326", gcps=points))
    assert found.bounds == pytest.approx((179.85, -0.3, 180.15, -0.1))


@pytest.mark.parametrize("counts", [(1, 2), (1, 7)])
def test_control_points_on_one_line_leave_the_outlines_in_pixels(counts):
    with pytest.warns(UserWarning, match="is in pixels"):
        name, found = exported(result_on("EPSG:32633", gcps=control_points(*counts, curved)))
    assert name is None
    assert found.equals(outline(*CORNERS))


@pytest.mark.parametrize("keys", [(1,), (1, 1, 0, 2, 1024, 0, 1, 1, 3078, 34736, 1, 9, 3075)])
def test_damaged_keys_do_not_stop_the_export(keys):
    tags = [(33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0, 0, 0, 400, 900, 0))]
    tifffile.imwrite("map.tif", np.uint8(MASK), extratags=[*tags, (34735, "H", len(keys), keys)])
    with pytest.warns(UserWarning, match="cannot name their system"):
        _, found = exported(segkit.from_labels("map.tif", MASK))
    assert found.area == 2400
