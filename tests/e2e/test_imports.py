"""Areas, routes and lists from the files that authorities publish. GDAL writes them, and says where each point lies."""

import csv
import gzip
import json
import os
import random
import socket
import sqlite3
import subprocess
import textwrap
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP
from scapy.utils import wrpcap

from lab.network import ROOT, Network
from lab.node import BUILD, Node, ecscf_routing
from lab.sipp import start_ecscf

SAMPLES = Path(__file__).parent / "imports"
# An INVITE whose PIDF-LO has the position 53.55 9.99.
LOCATED = (SAMPLES / "sngrep-saved.txt").read_bytes().split(b"\n", 1)[1]


@pytest.fixture(scope="module")
def running():
    with Network() as network:
        for psap in ("10.60.0.11", "10.60.0.12"):
            start_ecscf(network, psap, trace=False)
        yield Node(network).start()


@pytest.fixture
def node(running):
    running.apply(ecscf_routing())
    return running


def gdal(*words):
    return subprocess.run(["ogr2ogr", *map(str, words)], check=True, capture_output=True, text=True).stdout


def write_layer(path, features):
    features = [
        {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": rings}}
        for properties, rings in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def zipped(path, files, inside=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, inside + file.name)
    return path


def refusal(node, *words):
    before = node.ask("status")["config_version"]
    done = node.sosctl(*words)
    assert done.returncode == 1 and node.ask("status")["config_version"] == before, done
    return done.stderr


def explain(node, *where, target="112"):
    return node.ask("explain", target, *where)


def added(node, *words):
    changes = node.ask("area", "import", *words, "--dry-run")["changes"]
    return [change["what"].removesuffix(": geometry") for change in changes]


def cells(node):
    return {(row["area"], row["cell"]) for row in node.ask("area", "export", "--cells")["cells"]}


@pytest.fixture(scope="module")
def districts(tmp_path_factory):
    """A grid of 16 with crooked borders, one of them with a lake; and 1,000 points in and around it."""
    folder, dice = tmp_path_factory.mktemp("districts"), random.Random(1)
    grid = {
        (x, y): [7 + x * 0.4 + dice.uniform(0, 0.2), 49 + y * 0.4 + dice.uniform(0, 0.2)]
        for x in range(5)
        for y in range(5)
    }
    features = []
    for x in range(4):
        for y in range(4):
            rings = [[grid[corner] for corner in ((x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1), (x, y))]]
            rings += [box(7.61, 49.61, 7.79, 49.79)] * ((x, y) == (1, 1))
            features.append(({"DsplayName": f"Kreis Öst {x}{y}", "ServiceURI": f"sip:p{x}{y}@10.60.0.11"}, rings))
    write_layer(folder / "districts.geojson", features)
    points = [(f"{dice.uniform(49, 50.9):.5f}", f"{dice.uniform(7, 8.9):.5f}") for _ in range(1000)]
    (folder / "points.csv").write_text(
        "n,lat,lon\n" + "".join(f"{n},{lat},{lon}\n" for n, (lat, lon) in enumerate(points))
    )
    calls = [
        LOCATED.replace(b"53.55 9.99", f"{lat} {lon}".encode())
        .replace(b"Content-Length: 591", b"Content-Length: 598")
        .replace(b"c1", b"c%d" % n)
        .replace(b"z9hG4bK1", b"z9hG4bK%d" % n)
        for n, (lat, lon) in enumerate(points)
    ]
    wrpcap(
        str(folder / "calls.pcap"),
        [IP(src="10.60.0.30", dst="10.60.0.1") / UDP(sport=5060, dport=5060) / call for call in calls],
    )
    return folder


def placed_by_gdal(folder, layer, crs):
    """Each point's district, judged in the layer's own reference system."""
    both = folder / f"{layer.stem}-both.gpkg"
    gdal("-nln", "districts", "-nlt", "MULTIPOLYGON", "-lco", "GEOMETRY_NAME=geom", both, layer)
    columns = ("-oo", "X_POSSIBLE_NAMES=lon", "-oo", "Y_POSSIBLE_NAMES=lat")
    gdal("-update", "-nln", "points", *columns, "-s_srs", "EPSG:4326", "-t_srs", crs, both, folder / "points.csv")
    query = "SELECT n, DsplayName FROM points LEFT JOIN districts ON ST_Contains(districts.geom, points.geom)"
    rows = csv.DictReader(gdal("-f", "CSV", "/vsistdout/", both, "-sql", query).splitlines())
    return [row["DsplayName"] or None for row in sorted(rows, key=lambda row: int(row["n"]))]


FORMATS = {"shp": "ESRI Shapefile", "gpkg": "GPKG", "gdb": "OpenFileGDB", "geojson": "GeoJSON", "kml": "LIBKML"}
PROJECTED = [(kind, crs) for kind in FORMATS if kind != "kml" for crs in ("EPSG:25832", "EPSG:3035")]


@pytest.mark.parametrize("kind, crs", [*PROJECTED, ("kml", "EPSG:4326")])
def test_a_layer_routes_a_thousand_points_as_gdal_places_them(node, districts, kind, crs):
    file = layer = districts / f"{kind}-{crs[5:]}.{kind}"
    gdal(
        "-f",
        FORMATS[kind],
        "-t_srs",
        crs,
        *["-lco", "ENCODING=UTF-8"] * (kind == "shp"),
        layer,
        districts / "districts.geojson",
    )
    if crs == "EPSG:3035" and kind in ("shp", "gdb"):
        parts = list(layer.iterdir() if kind == "gdb" else districts.glob(f"{layer.stem}.*"))
        file = zipped(districts / f"{kind}.zip", parts, "export/areas.gdb/" if kind == "gdb" else "export/")
    elif crs == "EPSG:3035":
        file = districts / f"{kind}.gz"
        file.write_bytes(gzip.compress(layer.read_bytes()))
    result = node.ask("area", "import", file, "--routes")
    assert result["notes"] == ['took "DsplayName" for the area\'s name', 'took "ServiceURI" for the PSAP']
    assert not result["warnings"]
    routed = [(each.get("area"), each["pool"]) for each in node.ask("replay", districts / "calls.pcap")["messages"]]
    expected = placed_by_gdal(districts, layer, crs)
    assert routed == [(name, f"p{name[-2:]}@10.60.0.11" if name else "psap-default") for name in expected]
    assert len(set(expected)) == 17


def test_a_renumbered_export_changes_nothing_and_a_new_psap_replaces_the_old(node, tmp_path):
    node.ask("area", "import", SAMPLES / "nena-2025.geojson", "--routes")
    layer = json.loads((SAMPLES / "nena-2025.geojson").read_text())
    layer["features"].reverse()
    for number, feature in enumerate(layer["features"], 1):
        feature["id"] = feature["properties"]["OBJECTID"] = number
    layer["features"][1]["properties"]["DsplayName"] = "ALDER  county 911"
    (tmp_path / "again.json").write_text(json.dumps(layer))
    assert not node.ask("area", "import", tmp_path / "again.json", "--routes")["changed"]

    (tmp_path / "psaps.csv").write_text(
        "Area;PSAP\nAlder County 911;+4915550100110\nBirch County 911;sip:new@10.60.0.13\n"
    )
    moved = node.ask("area", "import", tmp_path / "again.json", "--psaps", tmp_path / "psaps.csv")["coverage"]
    assert moved["km2_moved"] == pytest.approx(2 * 111.2 * 70.7, rel=0.01) and moved["km2_lost"] == 0
    assert node.ask("route", "show", "--area", "alder county 911")["routes"][0]["request_uri"] == "tel:+4915550100110"
    assert [name for name in node.ask("pool", "export")["pools"] if "@" in name] == ["new@10.60.0.13"]
    assert "of the areas' square kilometres would no longer" in refusal(node, "area", "remove", "Birch County 911")


def test_a_district_that_the_new_layer_lacks_is_named_and_pruned(node, tmp_path):
    node.ask("area", "import", SAMPLES / "nena-2025.geojson", "--routes", "--prune", "--force")
    both = [({"DsplayName": "Alder County 911", "ServiceURI": "sip:alder@10.60.0.11"}, [box(6, 50, 13, 51)])]
    layer = write_layer(tmp_path / "merged.json", both)
    assert node.ask("area", "import", layer, "--dry-run")["warnings"][-1].endswith("--prune: Birch County 911")
    node.ask("area", "import", layer, "--prune")
    assert [area["name"] for area in node.ask("area", "show")["areas"]] == ["south", "Alder County 911"]
    assert not [pool for pool in node.ask("pool", "export")["pools"] if "birch" in pool]
    assert node.ask("area", "remove", "Adler County 911")["warnings"][-1] == 'there is no area "Adler County 911"'
    unrelated = write_layer(tmp_path / "lakes.json", [({"name": "Lake"}, [box(1, 46, 2, 47)])])
    changes = node.ask("area", "import", unrelated, "--prune", "--dry-run")["changes"]
    assert [change for change in changes if change["after"] is None] == []
    both[0][0]["ServiceURN"] = "urn:service:sos.fire"
    assert "--name-by-service" in refusal(node, "area", "import", write_layer(layer, both), "--routes")


def test_all_folders_of_a_kmz_and_a_zip_with_any_name_are_read(node, tmp_path):
    for name, folder in (("Łódź", "County"), ("b", "City (High Point)")):
        layer = write_layer(tmp_path / "one.json", [({"name": name}, [box(1, 46, 2, 47)])])
        gdal("-append", "-nln", folder, tmp_path / "all.gpkg", layer)
    for kind in ("kml", "kmz"):
        gdal("-f", "LIBKML", tmp_path / f"all.{kind}", tmp_path / "all.gpkg")
        assert added(node, tmp_path / f"all.{kind}") == ["area b", "area Łódź"]
    gdal("-lco", "ENCODING=CP1250", tmp_path / "Köln.shp", tmp_path / "all.gpkg", "County")
    (tmp_path / "Köln.cpg").unlink()
    archive = zipped(tmp_path / "a.zip", tmp_path.glob("Köln.*"), "Zuständigkeit/")
    assert "--encoding" in refusal(node, "area", "import", archive)
    assert added(node, archive, "--encoding", "CP1250") == ["area Łódź"]


def test_a_fire_layer_leaves_the_routes_and_borders_of_112_alone(node, tmp_path):
    def layer(service, *names, north=51):
        features = [
            (
                {"name": name, "ServiceURI": f"sip:{service}@10.60.0.11", "ServiceURN": f"urn:service:{service}"},
                [box(6 + n, 50, 7 + n, north)],
            )
            for n, name in enumerate(names)
        ]
        return write_layer(tmp_path / "layer.json", features)

    def routes(area):
        return [route["pool"].split("@")[0] for route in node.ask("route", "show", "--area", area)["routes"]]

    node.ask("area", "import", layer("sos", "A", "B"), "--routes")
    assert "--name-by-service" in refusal(node, "area", "import", layer("sos.fire", "A", "B"))
    (tmp_path / "psaps.csv").write_text("area,psap\nA,sip:sos.fire@10.60.0.11\nB,sip:sos.fire@10.60.0.11\n")
    node.ask("area", "import", layer("sos.fire", "A", "B"), "--psaps", tmp_path / "psaps.csv", "--force")
    assert "would move the border" in refusal(node, "area", "import", layer("sos.fire", "A", north=52))
    prune = ("area", "import", layer("sos.fire", "A"), "--routes", "--prune")
    assert "of their own for urn:service:sos.fire" in refusal(node, *prune)
    assert node.ask(*prune, "--force")["warnings"][-1].endswith("urn:service:sos in A")
    assert (routes("A"), routes("B")) == (["sos", "sos.fire"], ["sos"])

    node.ask("area", "import", layer("sos.police", "County", north=52), "--routes")
    assert [(each["area"], each["shadowed_by"]) for each in node.ask("area", "check")["shadowed"]] == [("County", "A")]
    (tmp_path / "psaps.csv").write_text("area,psap\nA,sips:a@10.60.0.11\n")
    error = refusal(node, "area", "import", layer("sos", "A"), "--psaps", tmp_path / "psaps.csv")
    assert 'psaps.csv: the PSAP sips:a@10.60.0.11 of the area "A"' in error


def test_nothing_in_kml_is_left_out_in_silence(node, tmp_path):
    def ring(*bounds):
        corners = " ".join(f"{x},{y}" for x, y in box(*bounds))
        return f"<LinearRing><coordinates>{corners}</coordinates></LinearRing>"

    def placemark(name, holes="", polygons=1):
        polygon = f"<Polygon><outerBoundaryIs>{ring(1, 40, 9, 49)}</outerBoundaryIs>{holes}</Polygon>"
        return f"<Placemark><name>{name}</name>{polygon * polygons}</Placemark>"

    def kml(content):
        return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{content}</Document></kml>'

    link = '<NetworkLink id="n"><Link><href>files/b.kml</href></Link></NetworkLink>'
    holes = f"<innerBoundaryIs>{ring(2, 41, 3, 42)}{ring(4, 41, 5, 42)}</innerBoundaryIs>"
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(f"<Folder><name>Zone (Point)</name>{placemark('A', holes)}{link}</Folder>"))
        archive.writestr("files/b.kml", kml(f"<name>two\nlines</name>{placemark('B')}"))
    node.ask("area", "import", tmp_path / "a.kmz")
    features = node.ask("area", "export")["features"][1:]
    assert {each["properties"]["name"]: len(each["geometry"]["coordinates"]) for each in features} == {"A": 3, "B": 1}
    bare_ring = placemark("A").replace("<Polygon>", "<MultiGeometry><Polygon>")
    bare_ring = bare_ring.replace("</Polygon>", f"</Polygon>{ring(20, 40, 21, 41)}</MultiGeometry>")
    causes = {placemark("A") + link: "NetworkLink", placemark("A", polygons=2): "only 1 of", bare_ring: "only 1 of"}
    for content, cause in causes.items():
        (tmp_path / "a.kml").write_text(kml(content))
        assert cause in refusal(node, "area", "import", tmp_path / "a.kml")


def test_a_file_that_is_not_whole_is_refused_with_the_way_out(node, tmp_path):
    one = write_layer(tmp_path / "one.json", [({"name": "a"}, [box(1, 46, 2, 47)])])
    two = write_layer(tmp_path / "two.json", [({"name": name}, [box(1, 46, 2, 47)]) for name in "bc"])
    gdal("-a_srs", "None", tmp_path / "a.gpkg", one)
    assert "--crs" in refusal(node, "area", "import", tmp_path / "a.gpkg")
    editor = sqlite3.connect(tmp_path / "a.gpkg")
    editor.executescript("PRAGMA journal_mode = WAL; CREATE TABLE note (text)")
    assert "a.gpkg-wal; close the program" in refusal(node, "area", "import", tmp_path / "a.gpkg")
    editor.close()

    for layer in (one, two):
        gdal(layer.with_suffix(".shp"), layer)
    os.replace(tmp_path / "one.dbf", tmp_path / "two.dbf")
    assert "2 shapes, and its .dbf has rows for 1" in refusal(node, "area", "import", tmp_path / "two.shp")
    page = tmp_path / "page.gml"
    page.write_text('<FeatureCollection xmlns:g="http://www.opengis.net/gml" numberMatched="9" numberReturned="2"/>')
    assert "has 9 features, and this page has 2" in refusal(node, "area", "import", page)

    gdal(tmp_path / "one.fgb", one)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "one.fgb", "fire/areas.fgb")
        archive.write(two, "police/areas.json")
    assert "it holds fire/areas.fgb, police/areas.json" in refusal(node, "area", "import", tmp_path / "a.zip")
    assert added(node, tmp_path / "a.zip", "--layer", "fire/areas") == ["area a"]


def test_cells_come_from_planning_exports_and_find_their_area_by_position(node, tmp_path):
    before = cells(node)
    node.ask("area", "import", SAMPLES / "opencellid.csv")
    assert cells(node) - before == {("north", "262-01-0A11-0B2C301")}
    node.ask("area", "import", SAMPLES / "cells-enodeb.csv", "--decimal")
    assert not node.ask("area", "import", SAMPLES / "cells-mixed-base.csv")["changed"]
    assert {cell for _, cell in cells(node) - before} == {f"262-01-0A11-0B{end}" for end in ("2C301", "2C302", "3AF03")}

    sites = tmp_path / "sites.csv"
    sites.write_text("cell;latitude;longitude\n262-01-0A11-0B2C301;48,1;11,5\n262-01-1-1;53,5;10\n")
    gdal("-f", "XLSX", tmp_path / "sites.xlsx", sites)
    assert [each["line"] for each in node.ask("area", "import", tmp_path / "sites.xlsx")["unplaced"]] == [2]
    outside = node.ask("area", "check", "--cells", sites)["cells_outside"]
    assert [(each["area"], each["lies_in"]) for each in outside] == [("north", None)]

    node.ask("area", "import", SAMPLES / "cell-moved.csv", "--replace", "--force")
    assert explain(node, "--cell", "262-01-0A10")["area"] == "south"


def test_a_cell_goes_where_its_position_does_for_each_service(node, tmp_path):
    county, sos = box(6, 50, 8, 52), "urn:service:sos"
    features = [
        ({"name": name, "ServiceURI": f"sip:{psap}@10.60.0.11", "ServiceURN": service}, [border])
        for name, psap, service, border in (
            ("County", "county", sos, county),
            ("County", "sheriff", f"{sos}.police", county),
            ("Precinct", "precinct", f"{sos}.police", box(7.4, 50.4, 7.6, 50.6)),
            ("Town", "town", sos, box(6.4, 50.4, 6.6, 50.6)),
        )
    ]
    layer = write_layer(tmp_path / "layer.geojson", features)
    node.ask("area", "import", layer, "--routes", "--prune=false", "--force=false")
    assert "north" in node.ask("config", "show")["areas"]
    sites = {"262-01-0C10-1": "50.5,6.5", "262-01-0C10-2": "50.5,7.5", "262-01-0C10-3": "51.5,7"}
    table = tmp_path / "cells.csv"
    table.write_text("cell,latitude,longitude\n" + "".join(f"{cell},{at}\n" for cell, at in sites.items()))
    node.ask("area", "import", table)

    def psaps(*where):
        return [explain(node, *where, target=service)["pool"].split("@")[0] for service in (sos, f"{sos}.police")]

    expected = [["town", "town"], ["county", "precinct"], ["county", "sheriff"]]
    assert [psaps("--cell", cell) for cell in sites] == [psaps("--position", at) for at in sites.values()] == expected
    table.write_text("area,cell\nPrecinct,262-01-0C10-3\n")
    node.ask("area", "import", table, "--replace")
    assert psaps("--cell", "262-01-0C10-3") == ["county", "precinct"]


def test_shared_cells_keep_their_psaps_when_imported_again_or_moved(node, tmp_path):
    city, county, sos = box(7.4, 50.4, 7.6, 50.6), box(6, 50, 8, 52), "urn:service:sos"
    features = [
        ({"name": name, "ServiceURI": f"sip:{name}@10.60.0.11", "ServiceURN": f"{sos}.{service}"}, [border])
        for name, border, services in (("a-county", county, "police ambulance"), ("city", city, "police fire"))
        for service in services.split()
    ]
    town = {"name": "town", "ServiceURI": "sip:town@10.60.0.11", "ServiceURN": sos}
    features.append((town, [box(6.4, 50.4, 6.6, 50.6)]))
    node.ask("area", "import", write_layer(tmp_path / "layer.geojson", features), "--routes")
    node.ask("route", "add", "urn:service:test.sos", "a-county@10.60.0.11", "--area", "a-county")
    table = tmp_path / "cells.csv"

    def place(position, *flags):
        """Returns the changes, once each service's calls go by the cell as they do by the position."""
        table.write_text(f"cell,latitude,longitude\n262-01-0C10-1,{position}\n")
        changes = node.ask("area", "import", table, *flags)["changes"]
        for service in (sos, f"{sos}.police", f"{sos}.fire", f"{sos}.ambulance"):
            by_cell = explain(node, "--cell", "262-01-0C10-1", target=service)["pool"]
            assert by_cell == explain(node, "--position", position, target=service)["pool"], service
        return [change["what"] for change in changes]

    assert "order of the areas" in place("50.5,7.5")
    assert place("50.5,7.5") == place("50.5,7.5", "--replace") == []
    table.write_text("cell,latitude,longitude\n262-01-0C10-1,51.5,7\n")
    assert [each["area"] for each in node.ask("area", "check", "--cells", table)["cells_outside"]] == ["city"]
    place("51.5,7", "--replace", "--force")
    place("50.5,6.5", "--replace", "--force")


def test_prune_is_refused_if_the_config_has_changed_while_the_file_was_read(node, tmp_path):
    content = write_layer(tmp_path / "layer.json", [({"name": "north"}, [box(9, 53, 10, 54)])]).read_text()
    os.mkfifo(slow := tmp_path / "slow")
    assert node.sosctl("area", "import", tmp_path / "layer.json", "--force=").returncode == 2
    with ThreadPoolExecutor() as pool:
        importing = pool.submit(node.sosctl, "area", "import", slow, "--prune", "--force")
        with slow.open("w") as pipe:
            node.ask("list", "add", "local", "118")
            pipe.write(content)
        assert "so nothing has changed" in importing.result().stderr


def test_a_list_comes_from_a_workbook(node, tmp_path):
    (tmp_path / "numbers.csv").write_text("number,service\n0118,fire\n")
    for kind in ("XLSX", "ODS"):
        book = tmp_path / f"numbers.{kind.lower()}"
        gdal("-f", kind, book, tmp_path / "numbers.csv")
        node.ask("list", "import", "local", book)
        assert explain(node, target="0118")["service"] == "urn:service:sos.fire"
        node.ask("list", "remove", "local", "0118")


def test_check_finds_gaps_and_real_overlaps_but_only_counts_slivers(node, tmp_path):
    ring = [box(1, 46, 4, 47), box(1, 48, 4, 49), box(1, 47, 2, 48.0001), box(3, 46.5, 4, 48)]
    node.ask(
        "area", "import", write_layer(tmp_path / "a.json", [({"name": f"a{n}"}, [each]) for n, each in enumerate(ring)])
    )
    found = node.ask("area", "check")
    assert [(each["areas"], round(each["km2"], -2)) for each in found["gaps"]] == [(["a0", "a1", "a2", "a3"], 8400)]
    assert [each["areas"] for each in found["overlaps"]] == [["a0", "a3"]] and found["slivers"] == 1
    assert found["without_route"] == ["a0", "a1", "a2", "a3"] and "gaps: 1" in node.sosctl("area", "check").stdout


def test_what_is_ambiguous_or_too_large_is_refused_once_with_its_cause(node, districts, tmp_path):
    assert "exceededTransferLimit" in refusal(node, "area", "import", SAMPLES / "arcgis-truncated.geojson")
    errors = refusal(node, "area", "import", districts / "districts.geojson", "--uri-property", "psap").splitlines()
    assert len(errors) == 2 and "districts.geojson:1: feature 1" in errors[0] and "15 more" in errors[0]

    gdal("-t_srs", "EPSG:25832", tmp_path / "bare.shp", districts / "districts.geojson")
    (tmp_path / "bare.prj").unlink()
    assert "--crs" in refusal(node, "area", "import", tmp_path / "bare.shp")
    assert node.ask("area", "import", tmp_path / "bare.shp", "--crs", "EPSG:25832", "--dry-run")["changes"]
    os.truncate(tmp_path / "bare.shp", 900)
    assert "GDAL cannot read it" in refusal(node, "area", "import", tmp_path / "bare.shp", "--crs", "EPSG:25832")

    for layer in ("police", "fire"):
        gdal("-append", "-nln", layer, tmp_path / "two.gpkg", districts / "districts.geojson")
    assert "--layer; it has police, fire" in refusal(node, "area", "import", tmp_path / "two.gpkg")
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("a.csv", bytes(257 << 20))
    assert "256 MiB" in refusal(node, "area", "import", tmp_path / "large.zip")


def test_gdal_gets_no_socket_and_is_asked_for_if_it_is_missing(node, tmp_path, monkeypatch):
    (tmp_path / "a.gpkg").write_bytes(b"SQLite format 3\0")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "install gdal-bin" in refusal(node, "area", "import", tmp_path / "a.gpkg")
    (tmp_path / "ogrinfo").write_text(
        f"#!/usr/bin/python3\nimport socket, sys\ntry:\n socket.socket({socket.AF_INET.value})\n"
        "except OSError as error:\n sys.exit(f'ERROR {error.strerror}')\n"
    )
    (tmp_path / "ogrinfo").chmod(0o755)
    assert "ERROR Permission denied" in refusal(node, "area", "import", tmp_path / "a.gpkg")


def test_an_area_is_cut_at_the_antimeridian(node):
    node.ask("area", "import", SAMPLES / "antimeridian-uncut.geojson")
    node.ask("route", "add", "sos", "psap-north", "--area", "aleutians", "--fallback-pool", "psap-default")
    areas = [explain(node, "--position", at).get("area") for at in ("52.5,13.4", "52,175", "52,-170")]
    assert areas == [None, "aleutians", "aleutians"]
    assert node.ask("route", "remove", "sos", "--area", "Aleutians", "--force")["changed"]


def test_saved_messages_and_captures_are_read(node):
    routing = ecscf_routing()
    routing["areas"]["south"]["civic"] = [{"country": "PL", "A1": "łódzkie"}]
    node.apply(routing)
    files = ("polygon-comment.sip", "part-without-blank-line.sip", "sngrep-saved.txt", "civic-polish-capital.sip")
    assert [explain(node, target=SAMPLES / file).get("area") for file in files] == ["north"] * 3 + ["south"]
    for file in ("sngrep-saved.txt", "two-link-types.pcapng"):
        assert node.ask("replay", SAMPLES / file)["total"] > 0


def test_the_manuals_way_from_a_file_to_a_test_call(node, tmp_path):
    layer = json.loads((SAMPLES / "nena-2025.geojson").read_text())
    (tmp_path / "psaps.json").write_text(json.dumps({**layer, "features": layer["features"][:1]}))
    gdal(tmp_path / "psaps.gpkg", tmp_path / "psaps.json")
    printed = node.sosctl("area", "import", tmp_path / "psaps.gpkg", "--routes", "--dry-run").stdout
    assert textwrap.indent(printed.split("this was a dry run")[0], "    ") in (ROOT / "docs/ecscf.md").read_text()
    node.ask("area", "import", tmp_path / "psaps.gpkg", "--routes")
    node.ask("pool", "create", "alder@10.60.0.11", "sip:alder@10.60.0.11", "--test-calls")
    placed = node.network.core.run(BUILD / "sosctl", "--json", "test-call", "10.60.0.1", "--position", "50.5,6.5")
    node.wait_for_record(json.loads(placed)["call_id"], outcome="answered", area="Alder County 911")
