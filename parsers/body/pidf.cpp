#include "parsers/body/pidf.h"

#include <algorithm>

#include "parsers/body/gml.h"
#include "parsers/body/parts.h"
#include "parsers/sip/name_address.h"
#include "parsers/xml/document.h"

namespace sos::body {
namespace {

using sip::HeaderId;

void read_civic(const xml::Node& address, Location& location) {
  uint32_t seen = 0;
  for (const xml::Node* node = address.first_node(); node != nullptr; node = node->next_sibling()) {
    const auto field = static_cast<uint8_t>(
        std::find(geo::civic_fields.begin(), geo::civic_fields.end(), xml::name_of(*node)) -
        geo::civic_fields.begin());
    if (field == geo::civic_fields.size() || xml::text_of(*node).empty() || (seen >> field & 1) != 0)
      continue;
    seen |= 1U << field;
    location.civic.push({field, xml::text_of(*node)});
  }
}

// Takes the first shape and the first civic address of one device, tuple or person.
void read_holder(const xml::Node& holder, Location& location) {
  const xml::Node* info = xml::find(holder, "location-info");
  for (; info != nullptr; info = xml::find(holder, "location-info", info)) {
    for (const xml::Node* node = info->first_node(); node != nullptr; node = node->next_sibling()) {
      const xml::Node* inner =
          xml::name_of(*node) == "location" ? xml::next_below(*node, *node) : node;  // RFC 4119's wrapper
      const std::string_view element = inner != nullptr ? xml::name_of(*inner) : "";
      if (element == "civicAddress" && location.civic.empty()) read_civic(*inner, location);
      if (!is_shape(element) || location.position) continue;
      const auto shape = read_shape(*inner);
      if (!shape) {
        location.fault = Location::Fault::bad_position;
        continue;
      }
      location.position = shape->centre;
      location.radius_m = shape->radius_m;
      location.shape = element;
    }
  }
}

}  // namespace

// A cid: URL is escaped, and a Content-ID is not (RFC 2392).
bool names_part(std::string_view uri, std::string_view content_id) {
  if (content_id.starts_with('<')) content_id = text::before<'>'>(content_id.substr(1));
  const std::string_view id = text::from(uri, text::starts_any_case(uri, "cid:") ? 4 : 0);
  if (id == content_id || uri == content_id) return !id.empty();
  sip::Normalised plain;
  sip::unescape(id, plain);
  return !plain.overflowed() && text::equals_any_case(plain.view(), content_id);
}

bool is_pidf(const Part& part) {
  if (text::equals_any_case(part.type, pidf_type)) return true;
  return !text::equals_any_case(part.type, "application/sdp") &&
         part.content.find("location-info") != std::string_view::npos &&
         part.content.find("presence") != std::string_view::npos;
}

Conveyed conveyed_locations(const sip::Message& request) {
  Conveyed conveyed;
  conveyed.may_route = text::equals_any_case(
      text::trim(text::before<';'>(request.first(HeaderId::geolocation_routing))), "yes");
  const Parts parts = split_parts(request.first(HeaderId::content_type), request.body());

  bool names_a_pidf = false;
  auto values = request.values(HeaderId::geolocation);
  for (int count = 0; count < 8 && request.has(HeaderId::geolocation); ++count) {
    const std::string_view uri = sip::uri_text_of(values.next());
    if (uri.empty()) continue;
    bool is_there = false;
    for (const Part& part : parts) {
      if (!names_part(uri, part.whole.size() == request.body().size() ? request.first(HeaderId::content_id)
                                                                      : part.id))
        continue;
      is_there = true;
      conveyed.documents.push(part.content);
      names_a_pidf = names_a_pidf || is_pidf(part);
    }
    conveyed.part_missing = conveyed.part_missing || (!is_there && text::starts_any_case(uri, "cid:"));
  }

  conveyed.is_named = names_a_pidf || std::none_of(parts.begin(), parts.end(), is_pidf);
  if (conveyed.is_named) return conveyed;
  conveyed.documents.clear();
  for (const Part& part : parts) {
    if (is_pidf(part)) conveyed.documents.push(part.content);
  }
  return conveyed;
}

std::string_view published_location(const sip::Message& request) {
  for (const Part& part : split_parts(request.first(HeaderId::content_type), request.body())) {
    if (is_pidf(part)) return part.content;
  }
  return "";
}

std::string_view name(Location::Fault fault) {
  constexpr std::array names{"",
                             "broken XML",
                             "too large",
                             "nested too deeply",
                             "a document type declaration",
                             "a position that is not one"};
  return names.at(static_cast<size_t>(fault));
}

PidfReader::PidfReader() : xml_(std::make_unique<xml::Document>()) {}
PidfReader::~PidfReader() = default;

Location PidfReader::read(std::string_view document) {
  static_assert(static_cast<int>(xml::Fault::declaration) == static_cast<int>(Location::Fault::declaration));
  Location location;
  location.fault = static_cast<Location::Fault>(xml_->parse(text::trim_front(document)));
  if (location.fault != Location::Fault::none) return location;

  // RFC 5491 3, rule 8: the first device that has a location, else the first such tuple, else a person.
  for (const std::string_view kind : {"device", "tuple", "person"}) {
    for (const xml::Node* node = xml_->root().first_node(); node != nullptr && location.is_empty();
         node = node->next_sibling()) {
      if (xml::name_of(*node) == kind) read_holder(*node, location);
    }
  }
  if (location.is_empty()) read_holder(xml_->root(), location);
  return location;
}

}  // namespace sos::body
