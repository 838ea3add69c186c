// Service areas in a file of their own: GeoJSON from a GIS tool, or a table of cells.
#pragma once

#include <functional>
#include <string>
#include <tl/expected.hpp>
#include <vector>

#include "parsers/config/field.h"
#include "parsers/geo/places.h"

namespace sos::table {

struct AreaImport {
  enum class Base : uint8_t { unspecified, decimal, hex };
  std::string name;           // if given, all of the file is this one area
  std::string name_property;  // of a GeoJSON feature; this and the next two are empty for the usual ones
  std::string uri_property, service_property;
  std::function<bool(const std::string& name)> is_area = [](const std::string&) { return false; };  // already
  bool wants_psaps = false;
  bool names_by_service = false;  // "Lee (police)"
  bool keeps_long_edges = false;  // they do not cross the antimeridian
  bool takes_truncated = false;   // an export that says that it is not whole
  bool is_converted = false;      // from another format, so its lines mean nothing to the user
  Base tac_base = Base::unspecified, cell_base = Base::unspecified;
  uint32_t gnb_bits = 0;  // the length of a gNB's id; 0 if unknown
};

struct AreaPsap {
  std::string area, service, uri;
};

// The service that a layer states for one of its areas.
struct AreaService {
  std::string feature;  // the name in the file, which is the area's unless that is named by service
  std::string area;
  std::string service;  // a URN; as it is written if we do not know it, and empty if there is none
};

// A row of a table that has a position.
struct CellSite {
  geo::CellPrefix cell;
  geo::Position position;
  int line = 0;
  bool has_area = false;  // if not, it is not among the imported areas yet
};

struct ImportedAreas {
  json::Value areas = json::Value::object();  // in the form of "areas" in routing.json
  std::vector<AreaPsap> psaps;
  std::vector<AreaService> services;
  std::vector<CellSite> sites;
  std::vector<std::string> notes;  // which property was taken for what
  std::vector<std::string> warnings;
};

tl::expected<ImportedAreas, config::Errors> read_area_file(std::string_view file, const AreaImport& options);
// A table with the columns area and psap, and perhaps service. A row without a service is for the one that
// `layer` states for its area, or else for urn:service:sos.
tl::expected<std::vector<AreaPsap>, config::Errors> read_psap_table(
    std::string_view file, const std::vector<AreaService>& layer = {});

}  // namespace sos::table
