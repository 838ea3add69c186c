#include "parsers/body/lost.h"

#include <fmt/format.h>

#include <ctime>

#include "parsers/body/gml.h"
#include "parsers/text/unicode.h"

namespace sos::body {
namespace {

std::string as_xml_text(std::string_view plain) {
  text::Buffer<2048> escaped;
  xml::write_escaped(plain.substr(0, 400), escaped);
  return std::string(escaped.view());
}

// Converts an xs:dateTime to seconds since 1970. Returns 0 for "NO-CACHE" and for invalid text.
int64_t expiry_in(const std::string& written) {
  if (written == "NO-EXPIRATION") return INT64_MAX;
  std::tm parts{};
  const char* rest = strptime(written.c_str(), "%Y-%m-%dT%H:%M:%S", &parts);
  if (rest == nullptr) return 0;
  while (*rest == '.' || text::is_digit(*rest)) ++rest;
  std::tm zone{};
  return *rest == '\0' || strptime(rest, "%z", &zone) != nullptr ? timegm(&parts) - zone.tm_gmtoff : 0;
}

std::vector<geo::Ring> boundary_of(const xml::Node& mapping) {
  std::vector<geo::Ring> rings;
  if (xml::find(mapping, "interior") != nullptr) return rings;
  for (const xml::Node* polygon = xml::find(mapping, "Polygon"); polygon != nullptr;
       polygon = xml::find(mapping, "Polygon", polygon)) {
    Corners corners;
    if (!read_shape(*polygon) ||
        !read_ring(*polygon, xml::attribute_of(*polygon, "srsName").ends_with("4979"), corners))
      continue;
    rings.emplace_back(corners.begin(), corners.end()).push_back(corners[0]);
  }
  return rings;
}

std::string names_below(const xml::Node& element) {
  std::string names;
  for (const xml::Node* node = xml::next_below(element, element); node != nullptr && names.size() < 200;
       node = xml::next_below(element, *node))
    (names += names.empty() ? "" : ", ") += xml::name_of(*node).substr(0, 40);
  return names;
}

}  // namespace

std::string find_service(std::string_view service, const Location& location) {
  std::string place;
  if (location.position) {
    place = fmt::format(
        R"(<location id="caller" profile="geodetic-2d"><gml:Point xmlns:gml="http://www.opengis.net/gml" )"
        R"(srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{} {}</gml:pos></gml:Point></location>)",
        location.position->latitude, location.position->longitude);
  } else {
    place =
        R"(<location id="caller" profile="civic"><civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr">)";
    for (const Location::CivicField& each : location.civic)
      place += fmt::format("<{0}>{1}</{0}>", geo::civic_fields.at(each.field), as_xml_text(each.value));
    place += "</civicAddress></location>";
  }
  return fmt::format(
      R"(<?xml version="1.0" encoding="UTF-8"?><findService xmlns="urn:ietf:params:xml:ns:lost1" )"
      R"(recursive="true" serviceBoundary="value">{}<service>{}</service></findService>)",
      place, as_xml_text(service));
}

LostAnswer read_lost_answer(std::string_view document) {
  // A service boundary can make the document exceed our XML size limits. It is then cut out, since the
  // mapping is usable without it.
  std::string shortened(text::trim_front(text::to_utf8(document).value_or("")));  // RFC 5222 16
  const auto xml = std::make_unique<xml::Document>();
  xml::Fault fault = xml->parse(shortened);
  const size_t first = shortened.rfind('<', shortened.find("serviceBoundary"));
  const size_t last = shortened.rfind("serviceBoundary>");
  if (fault == xml::Fault::too_large && first < last && last != std::string::npos)
    fault = xml->parse(shortened.erase(first, last + std::string_view("serviceBoundary>").size() - first));
  if (fault != xml::Fault::none) return {.remark = "the answer is not XML that we can read"};

  const xml::Node& root = xml->root();
  if (xml::name_of(root) == "redirect")
    return {.kind = LostAnswer::Kind::redirect, .target = std::string(xml::attribute_of(root, "target"))};
  if (xml::name_of(root) != "findServiceResponse") return {.remark = "the server says: " + names_below(root)};

  LostAnswer answer{.kind = LostAnswer::Kind::mapping, .expires_s = INT64_MAX};
  size_t mappings = 0;
  for (const xml::Node* mapping = xml::find(root, "mapping"); mapping != nullptr;
       mapping = xml::find(root, "mapping", mapping)) {
    for (const xml::Node* uri = xml::find(*mapping, "uri"); uri != nullptr;
         uri = xml::find(*mapping, "uri", uri))
      answer.uris.emplace_back(xml::text_of(*uri));
    answer.expires_s =
        std::min(answer.expires_s, expiry_in(std::string(xml::attribute_of(*mapping, "expires"))));
    answer.boundary = ++mappings == 1 ? boundary_of(*mapping) : std::vector<geo::Ring>();
  }
  if (answer.uris.empty()) return {.remark = "the answer has no URI"};
  if (const xml::Node* warnings = xml::find(root, "warnings")) {
    answer.remark = names_below(*warnings);
    answer.boundary.clear();  // a default or substituted mapping is not valid for other places
  }
  return answer;
}

}  // namespace sos::body
