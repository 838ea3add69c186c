#include <fmt/format.h>
#include <gtest/gtest.h>

#include "parsers/body/pidf.h"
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

TEST(Pidf, AnElementsTextIsAllOfItsText) {
  for (const char* text : {"5<!-- a -> b -->3.5 <!---->9.25", "53<!---->.5<!----> <!---->9.2<![CDATA[5]]>",
                           "<!---->53.5<![CDATA[ ]]>9.2&#53;"})
    EXPECT_EQ(place_in(pidf(point(text))), "53.500 9.250 0") << text;
}

}  // namespace
}  // namespace sos::test
