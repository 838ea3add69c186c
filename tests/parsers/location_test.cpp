#include <fmt/format.h>
#include <gtest/gtest.h>

#include "parsers/body/pidf.h"
#include "parsers/table/area_file.h"
#include "tests/harness/ecscf_text.h"

namespace sos::test {
namespace {

std::string place_in(const std::string& document) {
  body::PidfReader reader;
  const body::Location location = reader.read(document);
  std::string words(name(location.fault));
  if (location.position)
    words += fmt::format("{:.3f} {:.3f} {}", location.position->latitude, location.position->longitude,
                         location.radius_m);
  for (const auto& [field, value] : location.civic)
    words += fmt::format("[{} {}]", geo::civic_fields.at(field), value);
  return words;
}

TEST(Pidf, ReadsEachShapeWhateverItsPrefix) {
  const std::string ring = "<x:exterior><x:LinearRing>{}</x:LinearRing></x:exterior>";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"<Point><pos>\r\n +53.5\t-9.25 12 </pos></Point>", "53.500 -9.250 0"},
      {"<s:Circle><g:pos>53.5 9</g:pos><s:radius uom='x'>85.5</s:radius></s:Circle>", "53.500 9.000 85.5"},
      {"<s:Circle><g:pos>53.5 9</g:pos><s:radius>1.7976931348623157e308</s:radius></s:Circle>",
       "53.500 9.000 0"},
      {"<s:Circle><g:pos>53.5 9</g:pos><s:radius uom='x:9101'>7</s:radius></s:Circle>", "53.500 9.000 7"},
      {"<s:Sphere><g:pos>53.5 9 4</g:pos><s:radius>8</s:radius></s:Sphere>", "53.500 9.000 8"},
      {"<s:Ellipse><g:pos>53.5 9</g:pos><s:semiMajorAxis>70</s:semiMajorAxis></s:Ellipse>",
       "53.500 9.000 70"},
      {"<x:Polygon>" +
           replaced(ring, "{}", "<x:pos>0 0</x:pos><x:pos>0 3</x:pos><x:pos>3 0</x:pos><x:pos>0 0</x:pos>") +
           "</x:Polygon>",
       "1.000 1.000 0"},
      {"<x:Polygon>" + replaced(ring, "{}", "<x:posList>0 179 0 -177 2 -177 2 179 0 179</x:posList>") +
           "</x:Polygon>",
       "1.000 -179.000 0"},
      {"<s:Prism srsName='urn:ogc:def:crs:EPSG::4979'><s:base><x:Polygon>" +
           replaced(ring, "{}", "<x:posList>0 0 9 0 3 9 3 0 9 0 0 9</x:posList>") +
           "</x:Polygon></s:base></s:Prism>",
       "1.000 1.000 0"},
      {"<s:ArcBand><g:pos>0 "
       "0</g:pos><s:innerRadius>111195</s:innerRadius><s:outerRadius>111195</s:outerRadius>"
       "<s:startAngle>89</s:startAngle><s:openingAngle>2</s:openingAngle></s:ArcBand>",
       "0.000 1.000 111195"},
      {"<gml:location><gml:Point><gml:coordinates>37:46:30N "
       "122:25:12W</gml:coordinates></gml:Point></gml:location>",
       "37.775 -122.420 0"},
      {"<c:civicAddress><c:A3><![CDATA[A&B]]></c:A3><c:RD>M&#252;hle &amp; "
       "Co</c:RD><c:x>y</c:x></c:civicAddress>",
       "[A3 A&B][RD Mühle & Co]"},
      {"<Point srsName='EPSG:25832'><pos>5 5</pos></Point>", "a position that is not one"},
      {"<Point><pos>inf 5</pos></Point><civicAddress><PC>20095</PC></civicAddress>",
       "a position that is not one[PC 20095]"}};
  for (const auto& [place, expected] : cases) EXPECT_EQ(place_in(pidf(place)), expected) << place;
}

TEST(Pidf, ADeviceGoesBeforeATupleAndThatBeforeAPerson) {
  const auto holder = [](const std::string& kind, const std::string& place) {
    return "<" + kind + "><status><geopriv><location-info>" + place +
           "</location-info></geopriv></status></" + kind + ">";
  };
  const std::string others =
      holder("person", point("1 1")) + holder("device", "") + holder("tuple", point("2 2"));
  EXPECT_EQ(place_in("\xEF\xBB\xBF<presence>" + others + "</presence>"), "2.000 2.000 0");
  EXPECT_EQ(place_in("<presence>" + others + holder("device", point("3 3")) + "</presence>"),
            "3.000 3.000 0");
}

using Base = table::AreaImport::Base;

std::string imported_areas(const std::string& file, const table::AreaImport& options = {}) {
  const auto result = table::read_area_file(file, options);
  return result ? result->areas.dump() + (result->warnings.empty() ? "" : " warned")
                : config::describe(result.error(), "");
}

TEST(AreaFile, TakesGeoJsonAsGisToolsExportIt) {
  const std::string file =
      R"({"type": "FeatureCollection", "name": "layer", "crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}, "features": [
    {"type": "Feature", "properties": {"AREA": 12.5, "NAME": "Insel", "key": 7}, "geometry": {"type": "Polygon", "coordinates": [ [ [ 9.0, 53.0, 0.0 ], [ 1e1, 53, 0 ], [ 10, 54.5, 0 ] ] ]}},
    {"type": "Feature", "properties": {"NAME": "Leer"}, "geometry": null},
    {"type": "Feature", "properties": {"NAME": "Insel", "key": 7}, "geometry": {"type": "MultiPolygon", "coordinates": [[[[1,1],[2,1],[2,2],[1,1]]]]}}]})";
  const std::string geometry =
      R"(": {"geometry": {"type": "MultiPolygon", "coordinates": [[[[9,53],[10,53],[10,54.5],[9,53]]],[[[1,1],[2,1],[2,2],[1,1]]]]}}} warned)";
  EXPECT_EQ(imported_areas(file), "{\"Insel" + geometry);
  EXPECT_EQ(imported_areas(file, {.name_property = "key"}), "{\"7" + geometry);
  EXPECT_EQ(imported_areas(file, {"all"}), "{\"all" + geometry);
  EXPECT_TRUE(
      imported_areas(replaced(file, "OGC:1.3:CRS84", "EPSG::25832")).starts_with(":1: the reference system"));
  EXPECT_TRUE(imported_areas(replaced(file, "9.0, 53.0", "9.0 53.0")).starts_with(":2: not valid JSON"));
}

TEST(AreaFile, LeavesOutLabelsAndScrapsButNotABorderThatIsALine) {
  const auto with = [](const std::string& geometry) {
    return imported_areas(
        R"({"type": "FeatureCollection", "features": [{"type": "Feature", "id": "a", "geometry":
        {"type": "GeometryCollection", "geometries": [{"type": "LineString", "coordinates": [[1,1],[0,0]]},
        {"type": "Polygon", "coordinates": [[[1,1],[2,1],[2,2],[1,1]]]}]}},
        {"type": "Feature", "properties": {"GEN": "b", "AGS": 1}, "geometry": )" +
        geometry + "}]}");
  };
  const std::string rest =
      R"({"a": {"geometry": {"type": "Polygon", "coordinates": [[[1,1],[2,1],[2,2],[1,1]]]}}} warned)";
  EXPECT_EQ(with(R"({"type": "Point", "coordinates": [1, 1]})"), rest);
  EXPECT_EQ(with(R"({"type": "MultiPolygon", "coordinates": []})"), rest);
  EXPECT_TRUE(with(R"({"type": "LineString", "coordinates": [[1,1],[0,0]]})").ends_with("lines to polygons"));
  EXPECT_TRUE(
      with(R"({"type": "Polygon", "coordinates": [[[1,1],[2,1],[2,2]]]})").ends_with("one of GEN, AGS"));
  EXPECT_NE(imported_areas("<?xml version='1.0'?><kml/>").find("export it as GeoJSON"), std::string::npos);
}

TEST(AreaFile, GuessesNeitherTheBaseNorWhatAnUnknownColumnHolds) {
  const std::string digits = "area,mcc,mnc,tac,cell\nnorth,262,1,2576,255\n";
  EXPECT_EQ(imported_areas(digits), ":2: the TAC 2576 may be decimal or hex; give --decimal or --hex");
  EXPECT_EQ(imported_areas(digits, {.base = Base::hex}), R"({"north": {"cells": ["262-01-2576-0000255"]}})");
  EXPECT_TRUE(imported_areas(replaced(digits, "2576", "A10")).starts_with(":2: the cell 255 may be"));
  EXPECT_TRUE(
      imported_areas("area,mcc,mnc,TAC (dec)\nnorth,262,1,2576\n").starts_with(":2: this row has nothing"));
  EXPECT_TRUE(imported_areas("area,mcc,mnc,tac,sector\nnorth,262,1,A10,FF\n").ends_with("warned"));

  std::string nameless = "cell\n";
  for (int row = 0; row < 1000; ++row) nameless += "262-01\n";
  EXPECT_TRUE(imported_areas(nameless).ends_with(":52: 950 more errors from here on"));
}

TEST(AreaFile, TakesCellTablesAsSpreadsheetsSaveThem) {
  const std::string north = R"({"north": {"cells": ["262-01-0A10", "262-01-0A10-00000FF"]}})";
  EXPECT_EQ(imported_areas("\xEF\xBB\xBF"
                           "Area;Cell;Note\r\nnorth;262-01-a10;x\r\nnorth;262010A1000000FF;\r\n"),
            north);
  EXPECT_EQ(imported_areas("MCC,MNC,TAC,ECI\n262,1,A10,\n262,1,0xA10,ff\n", {"north"}), north + " warned");
  EXPECT_EQ(imported_areas("mcc,mnc,tac,cell\n262,1,2576,\n262,1,2576,255\n", {"north", "", Base::decimal}),
            north + " warned");
  EXPECT_NE(imported_areas("mcc,mnc,tac,cell\n262,1,1.00E+10,1\n", {"north"}).find("reformatted"),
            std::string::npos);
  EXPECT_TRUE(imported_areas("cell\n262-01\n").starts_with(":2: this row has no area"));
}

}  // namespace
}  // namespace sos::test
