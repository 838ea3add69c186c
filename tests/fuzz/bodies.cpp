// Message bodies: MIME, SDP, and the XML of PIDF-LO, LoST and reginfo. The first line of an input is its
// Content-Type.
#include <cmath>

#include "parsers/body/lost.h"
#include "parsers/body/parts.h"
#include "parsers/body/reginfo.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"

namespace sos::fuzz {
namespace {

bool is_on_earth(const geo::Position& position) {
  return std::abs(position.latitude) <= 90 && std::abs(position.longitude) <= 180;
}

// As if it were of every type.
void read_content(std::string_view content) {
  static body::PidfReader reader;
  static body::RegistrationInfoReader registrations;
  body::RegistrationInfo info;
  registrations.read(content, info);
  body::offers_circuit_media(content);
  const body::Location location = reader.read(content);
  require(!location.position || is_on_earth(*location.position), "a position is on the earth");
  require(std::isfinite(location.radius_m), "a radius is a number");
  if (!location.is_empty()) body::find_service("urn:service:sos", location);
  for (const geo::Ring& ring : body::read_lost_answer(content).boundary)
    require(std::ranges::all_of(ring, is_on_earth), "a boundary is on the earth");
}

void run_bodies(std::string_view input) {
  const size_t line_end = std::min(input.find('\n'), input.size());
  const Exact type(input.substr(0, line_end));
  const std::string_view whole = input.substr(std::min(line_end + 1, input.size()));
  for (const body::Part& part : body::split_parts(type.view(), whole)) {
    require(lies_in(part.whole, whole) && lies_in(part.content, part.whole), "a part lies in its body");
    read_content(Exact(part.content).view());
  }
}

Texts body_seeds() {
  const std::string system = R"( srsName="urn:ogc:def:crs:EPSG::4326">)";
  const std::string centre = "<gml:pos>53.5 9.9</gml:pos>";
  const std::string polygon = "<gml:Polygon" + system +
                              "<gml:exterior><gml:LinearRing><gml:posList>53 9 53 11 54 11 53 9"
                              "</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>";
  Texts seeds;
  for (const std::string& place :
       {test::point(test::hamburg), std::string(test::bavaria), polygon,
        "<gs:Circle" + system + centre + "<gs:radius>1e2</gs:radius></gs:Circle><!-- a --><![CDATA[b]]>",
        "<gs:Ellipse" + system + centre + "<gs:semiMajorAxis>&#51;0</gs:semiMajorAxis></gs:Ellipse>",
        "<gs:ArcBand" + system + centre +
            "<gs:innerRadius>10</gs:innerRadius><gs:outerRadius>900</gs:outerRadius><gs:startAngle>20"
            "</gs:startAngle><gs:openingAngle>120</gs:openingAngle></gs:ArcBand>"})
    seeds.push_back("application/pidf+xml\n" + test::pidf(place));
  seeds.push_back("multipart/mixed;boundary=\"a b\"\n" + test::located(test::pidf(test::bavaria)).body);
  seeds.emplace_back(
      "multipart/mixed; boundary=a\n--a\r\nContent-Type: multipart/alternative;boundary=b\r\n\r\n--b\r\n"
      "c: application/sdp\r\n\r\nv=0\r\nc=PSTN E164 +4930\r\nm=audio 9 PSTN -\r\n--b--\r\n--a--");
  seeds.push_back(
      "application/lost+xml\n<findServiceResponse><mapping expires=\"2030-01-01T00:00:00+01:00\">"
      "<serviceBoundary profile=\"geodetic-2d\">" +
      polygon +
      "</serviceBoundary><uri>sip:a@b</uri></mapping><warnings><defaultMappingReturned message=\"x\"/>"
      "</warnings></findServiceResponse>");
  seeds.emplace_back(
      "application/reginfo+xml\n<reginfo state='full'><registration aor='sip:a@b' state='active'>"
      "<contact state='terminated'><uri>sip:a@c</uri></contact></registration></reginfo>");
  seeds.emplace_back("application/lost+xml\n<redirect target=\"lost.example.net\"/>");
  seeds.emplace_back("application/lost+xml\n<!DOCTYPE a [<!ENTITY b \"c\">]><errors><notFound/></errors>");
  return seeds;
}

}  // namespace

const Target bodies{"bodies", run_bodies, body_seeds};

}  // namespace sos::fuzz
