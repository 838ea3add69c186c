#include <gtest/gtest.h>

#include "parsers/geo/geojson.h"
#include "parsers/table/area_file.h"
#include "tests/harness/ecscf_text.h"
#include "tests/parsers/imported_areas.h"

namespace sos::test {
namespace {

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
}

std::string feature_with(const std::string& properties, const std::string& ring = "[1,1],[2,1],[2,2]") {
  return R"({"type": "Feature", "id": 7, "properties": {)" + properties +
         R"(}, "geometry": {"type": "Polygon", "coordinates": [[)" + ring + "]]}}";
}

TEST(AreaFile, ANumberNamesAnAreaOnlyIfAskedForOrIfThereIsNothingElse) {
  EXPECT_TRUE(imported_areas(feature_with(R"("area": "12.5", "id": 3, "DsplayName": "Alder")"))
                  .starts_with(R"({"Alder")"));
  EXPECT_TRUE(imported_areas(feature_with(R"("id": 3, "GEN": "Alder")")).ends_with("one of id, GEN"));
  const std::string numbered = feature_with(R"("area": 12.5)");
  EXPECT_TRUE(imported_areas(numbered).starts_with(R"({"7")") &&
              imported_areas(numbered).ends_with("warned"));
  EXPECT_EQ(imported_areas(numbered, {.name_property = "id"}) + " warned", imported_areas(numbered));
  EXPECT_NE(imported_areas(feature_with(R"("name": ")" + std::string(65, 'x') + '"'))
                .find(":1: feature 1: the name"),
            std::string::npos);
}

TEST(AreaFile, ANameStaysWhatAnEarlierImportMadeIt) {
  const table::AreaImport known{
      .is_area = [](const std::string& name) { return name == "a" || name == "7"; }};
  EXPECT_TRUE(imported_areas(feature_with(R"("area": "01", "name": "Aa")")).starts_with(R"({"01")"));
  EXPECT_TRUE(imported_areas(feature_with(R"("area": "12,5", "name": "Aa")")).starts_with(R"({"Aa")"));
  EXPECT_TRUE(imported_areas(feature_with(R"("id": "kreise.1", "gen": "Aa")")).ends_with("one of id, gen"));
  EXPECT_TRUE(imported_areas(feature_with(R"("id": "a", "DsplayName": "Aa")"), known).starts_with(R"({"a")"));
  EXPECT_TRUE(imported_areas(feature_with(R"("DsplayName": "Aa")"), known).ends_with("to replace it"));
}

TEST(AreaFile, APageOfALayerAndOneNameForTwoBordersAreRefused) {
  const auto layer = [](const std::string& more, const std::string& fire_ring) {
    const std::string lee = R"("name": "Lee", "ServiceURI": "sip:a@b", "ServiceURN": )";
    return R"({"type": "FeatureCollection", )" + more + R"("features": [)" +
           feature_with(lee + R"("police")") + "," + feature_with(lee + R"("fire")", fire_ring) + "]}";
  };
  EXPECT_TRUE(imported_areas(layer(R"("numberMatched": 3, )", "[1,1],[2,1],[2,2]")).ends_with("this part"));
  EXPECT_TRUE(imported_areas(layer("", "[1,1],[2,1],[2,2]"), {.wants_psaps = true}).ends_with("[1,1]]]}}}"));
  const std::string two = layer("", "[1,1],[3,1],[2,2]");
  EXPECT_TRUE(imported_areas(two, {.wants_psaps = true}).ends_with("an area for each"));
  EXPECT_TRUE(
      imported_areas(two, {.wants_psaps = true, .names_by_service = true}).starts_with("{\"Lee (fire)"));
}

TEST(AreaFile, IsCutAtTheAntimeridianHoweverItsLongitudesRun) {
  for (const char* ring : {"[170,0],[-170,0],[-170,2],[170,2]", "[170,0],[190,0],[190,2],[170,2]"}) {
    EXPECT_EQ(
        imported_areas(feature_with("", ring), {"a"}),
        R"({"a": {"geometry": {"type": "MultiPolygon", "coordinates": [[[[170,0],[180,0],[180,2],[170,2],[170,0]]],)"
        R"([[[-180,0],[-170,0],[-170,2],[-180,2],[-180,0]]]]}}} warned)");
  }
  EXPECT_TRUE(
      imported_areas(feature_with("", "[170,0],[180,0],[-180,0],[-170,0],[-170,2],[-180,2],[180,2],[170,2]"),
                     {"a"})
          .ends_with("warned"));
  EXPECT_FALSE(
      imported_areas(feature_with("", "[-180,0],[180,0],[180,2],[-180,2]"), {"a"}).ends_with("warned"));
  EXPECT_NE(imported_areas(feature_with("", "[0,80],[120,80],[-120,80]"), {"a"}).find("round the earth"),
            std::string::npos);
}

TEST(AreaFile, NenasServicesBecomeThoseThatACallerDials) {
  const auto psaps = table::read_psap_table(
      "area,psap,service\na,sip:a@b,urn:emergency:service:sos.psap\na,+1555,urn:nena:service:responder."
      "ems\n");
  ASSERT_TRUE(psaps && psaps->size() == 2);
  EXPECT_EQ(psaps->front().service, "urn:service:sos");
  EXPECT_EQ(psaps->back().service + " " + psaps->back().uri, "urn:service:sos.ambulance tel:+1555");
  for (const char* doubtful : {"area,psap\na,sip:a@b\nA,sip:c@d\n", "area,psap,kind\na,sip:a@b,police\n",
                               "area,psap,service\na,sip:a@b,police\nb,sip:a@b,\n"})
    EXPECT_FALSE(table::read_psap_table(doubtful)) << doubtful;
}

std::string layer_of(const std::string& features, const std::string& more = "") {
  return R"({"type": "FeatureCollection", )" + more + R"("features": [)" + features + "]}";
}

TEST(AreaFile, ARowNumberOrASizeYieldsToTheDisplayName) {
  for (const std::string doubtful : {R"("name": 1)", R"("Name": "2")", R"("name": "kml_1")",
                                     R"("name": "Placemark 3")", R"("id": "kml_1")", R"("AREA": "1.2e+09")",
                                     R"("AREA": "512 km²")", R"("area": "40ha")", R"("area": "512")"})
    EXPECT_TRUE(
        imported_areas(feature_with(doubtful + R"(, "DsplayName": "Alder")")).starts_with(R"({"Alder")"))
        << doubtful;
  for (const std::string name : {"01001", "Zone 1", "3rd District", "1e"})
    EXPECT_TRUE(imported_areas(feature_with(R"("DsplayName": "Alder", "area": ")" + name + '"'))
                    .starts_with("{\"" + name));
  const std::string alone = imported_areas(feature_with(R"("name": "kml_1")"));
  EXPECT_TRUE(alone.starts_with(R"({"kml_1")") && alone.ends_with("warned"));
  EXPECT_NE(imported_areas(feature_with(R"("name": "1", "DsplayName": "Alder")"),
                           {.is_area = [](const std::string& name) { return name == "1"; }})
                .find("--name-property name to go on so"),
            std::string::npos);
}

TEST(AreaFile, APolygonThatIsListedTwiceCountsOnce) {
  const std::string once = feature_with(R"("name": "a")"),
                    reversed = feature_with(R"("name": "a")", "[2,2],[2,1],[1,1]");
  EXPECT_EQ(imported_areas(layer_of(once + "," + once + "," + reversed)), imported_areas(once) + " warned");
}

TEST(AreaFile, WarnsOfAFutureBorderAndOfAPageThatIsForced) {
  EXPECT_TRUE(imported_areas(feature_with(R"("name": "a", "Effective": "2999-01-01T00:00:00Z")"))
                  .ends_with("warned"));
  const std::string current = feature_with(R"("name": "a", "Effective": "2001/01/01")");
  EXPECT_FALSE(imported_areas(current).ends_with("warned"));
  for (const char* sign : {R"("exceededTransferLimit": true, )", R"("links": [{"rel": "next"}], )"}) {
    EXPECT_TRUE(imported_areas(layer_of(current, sign)).ends_with("--force to import this part"));
    EXPECT_EQ(imported_areas(layer_of(current, sign), {.takes_truncated = true}),
              imported_areas(current) + " warned");
  }
}

TEST(AreaFile, AnUnknownReferenceSystemIsRefusedInAnImportButNotInAConfig) {
  const auto with = [](const std::string& crs) {
    return layer_of(feature_with(R"("name": "a")"), R"("crs": )" + crs + ", ");
  };
  for (const char* other : {R"({"type": "EPSG", "properties": {"code": 4314}})", R"("EPSG:4314")",
                            R"({"type": "link", "properties": {"href": "data.crs"}})"}) {
    EXPECT_NE(imported_areas(with(other)).find("--crs"), std::string::npos) << other;
    EXPECT_TRUE(geo::read_geojson(json::parse(with(other)).value()));
  }
  for (const char* degrees :
       {"null", R"({"type": "EPSG", "properties": {"code": 4326}})",
        R"({"type": "link", "properties": {"href": "http://example.net/ref/epsg/4326/proj4/"}})"})
    EXPECT_TRUE(imported_areas(with(degrees)).starts_with(R"({"a")")) << degrees;
}

TEST(AreaFile, AServiceUnderAnotherNameGetsAWarning) {
  const auto warnings = [](const std::string& properties) {
    return table::read_area_file(feature_with(R"("name": "Lee", )" + properties), {})->warnings;
  };
  for (const char* property :
       {R"("Service_URN": "sos.fire")", R"("Service__1": "urn:emergency:service:responder.fire")"})
    EXPECT_NE(warnings(property).at(0).find("--service-property: Service_"), std::string::npos);
  EXPECT_TRUE(
      warnings(R"("ServiceURI": "sip:a@b", "ServiceNum": "911", "Service_URN": "urn:service:sos")").empty());
  EXPECT_EQ(warnings(R"("SvcURN": "urn:emergency:service:responder.ems.air")").size(), 1);
  EXPECT_TRUE(warnings(R"("ServiceURN": "fire", "ServiceParent": "police")").empty());
}

TEST(AreaFile, ATableOfPsapsIsForTheServiceOfItsLayer) {
  const std::string fire = feature_with(R"("name": "Lee", "ServiceURN": "urn:service:sos.fire")");
  const std::string both = layer_of(fire + "," + feature_with(R"("name": "Lee", "ServiceURN": "police")"));
  const auto route = [](const std::string& layer, const std::string& row, bool by_service = false) {
    const auto psaps =
        table::read_psap_table("area,psap,service\n" + row,
                               table::read_area_file(layer, {.names_by_service = by_service})->services);
    return psaps ? psaps->front().area + " " + psaps->front().service : config::describe(psaps.error(), "");
  };
  EXPECT_EQ(route(fire, "lee,sip:a@b,"), "Lee urn:service:sos.fire");
  EXPECT_EQ(route(fire, "Ash,sip:a@b,"), "Ash urn:service:sos.fire");
  EXPECT_EQ(route(fire, "Lee,sip:a@b,police"), "Lee urn:service:sos.police");
  EXPECT_EQ(route(fire, "Lee,sip:a@b,", true), "Lee (fire) urn:service:sos.fire");
  EXPECT_EQ(route(both, "Lee,sip:a@b,police", true), "Lee (police) urn:service:sos.police");
  EXPECT_EQ(route(layer_of(fire + "," + feature_with(R"("name": "Ash")")), "Ash,sip:a@b,"),
            "Ash urn:service:sos");
  EXPECT_TRUE(route(both, "Lee,sip:a@b,").starts_with(":2: the layer has several services"));
  EXPECT_TRUE(route(fire, "Lee,sip:a@b?subject=x,").starts_with(":2: expected a PSAP's"));
}

TEST(AreaFile, TwoServicesBordersAreNotJoinedEvenWithoutRoutes) {
  const std::string layer =
      layer_of(feature_with(R"("name": "Lee")") + "," +
               feature_with(R"("name": "Lee", "ServiceURN": "fire")", "[1,1],[3,1],[2,2]"));
  EXPECT_TRUE(imported_areas(layer).ends_with("an area for each"));
  EXPECT_TRUE(imported_areas(layer, {"all"}).starts_with(R"({"all")"));
}

TEST(AreaFile, AServiceThatNoCallerDialsIsRefused) {
  const auto service = [](const std::string& labels) {
    const auto psaps =
        table::read_psap_table("area,psap,service\na,sip:a@b,urn:emergency:service:" + labels, {});
    return psaps ? psaps->front().service : "refused";
  };
  EXPECT_EQ(service("responder.police.sheriff"), "urn:service:sos.police");
  EXPECT_EQ(service("sos"), "urn:service:sos");
  for (const char* labels : {"test.sos", "serviceagencylocator", "responder", "responder.ems.air"})
    EXPECT_EQ(service(labels), "refused") << labels;
}

TEST(AreaFile, ANumberUnderAreaYieldsToANameUnlessItIsAnAreaAlready) {
  const auto layer = [](const std::string& properties) {
    return R"({"type": "Feature", "properties": {"name": "Mitte", )" + properties +
           R"(}, "geometry": {"type": "Polygon", "coordinates": [[[1,1],[2,1],[2,2],[1,1]]]}})";
  };
  for (const std::string number : {"3.1", "512"}) {
    const std::string file = layer(R"("area": ")" + number + '"');
    EXPECT_TRUE(imported_areas(file).starts_with(R"({"Mitte")"));
    const auto is_area = [&](const std::string& name) { return name == number; };
    EXPECT_TRUE(imported_areas(file, {.is_area = is_area}).starts_with("{\"" + number));
  }
  EXPECT_TRUE(imported_areas(layer(R"("Expire": 1577836800000)")).ends_with(" warned"));
  EXPECT_TRUE(imported_areas(replaced(layer(R"("a": 1)"), "{", R"({"links": [{"rel": "prev"}], )"))
                  .starts_with(R"(:1: the link "prev")"));
}

}  // namespace
}  // namespace sos::test
