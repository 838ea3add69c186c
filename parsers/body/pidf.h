// The location that a caller conveys: the PIDF-LO parts of its request (RFC 6442), and the position
// or civic address in each (RFC 4119, RFC 5139, RFC 5491).
#pragma once

#include <memory>

#include "parsers/body/parts.h"
#include "parsers/geo/places.h"
#include "parsers/sip/message.h"
#include "parsers/text/bounded_list.h"

namespace sos::xml {
class Document;
}

namespace sos::body {

constexpr std::string_view pidf_type = "application/pidf+xml";

struct Conveyed {
  text::BoundedList<std::string_view, 4> documents;  // in the order of Geolocation
  bool is_named = false;      // Geolocation names them; otherwise they were found in the body
  bool may_route = false;     // Geolocation-Routing: yes
  bool part_missing = false;  // a cid: names no part of the body
};
// The parts whose Content-ID a Geolocation value names, by a cid: URL or as it is. If none of those is a
// PIDF-LO, the body's own PIDF-LO parts serve. A URL is never fetched.
Conveyed conveyed_locations(const sip::Message& request);
// By its type, or by its content if it is XML or text under another type.
bool is_pidf(const Part& part);
// Whether a Geolocation URI names the part that has this Content-ID.
bool names_part(std::string_view uri, std::string_view content_id);

// The first PIDF-LO part of a PUBLISH, which needs no Geolocation header to name it. Empty if there is none.
std::string_view published_location(const sip::Message& request);

struct Location {
  enum class Fault : uint8_t { none, broken, too_large, too_deep, declaration, bad_position };
  struct CivicField {
    uint8_t field;  // its position in geo::civic_fields
    std::string_view value;
  };

  // After `bad_position` there may still be a civic address.
  Fault fault = Fault::none;
  // The shape's centre or centroid, which routing uses (RFC 7459 5.1).
  std::optional<geo::Position> position;
  std::string_view shape;  // the element's name
  double radius_m = 0;     // of the uncertainty, for the shapes that state one
  text::BoundedList<CivicField, geo::civic_fields.size()> civic;

  bool is_empty() const { return !position && civic.empty(); }
};

std::string_view name(Location::Fault fault);

// Allocates only in its constructor.
class PidfReader {
 public:
  PidfReader();
  ~PidfReader();

  // The result's views hold until the next call.
  Location read(std::string_view document);

 private:
  std::unique_ptr<xml::Document> xml_;
};

}  // namespace sos::body
