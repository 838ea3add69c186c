// Areas from a GIS layer in GeoJSON.
#include <fmt/format.h>

#include <set>

#include "parsers/geo/antimeridian.h"
#include "parsers/geo/geojson.h"
#include "parsers/inet/address.h"
#include "parsers/sip/service_urn.h"
#include "parsers/table/area_readers.h"
#include "parsers/table/feature_properties.h"
#include "parsers/text/clock.h"
#include "parsers/text/folding.h"

namespace sos::table {
namespace {

using json::Value;

std::string keys_of(const Value& feature) {
  std::string keys;
  for (const Value& property : feature["properties"].items())
    keys += (keys.empty() ? "" : ", ") + property.key();
  return keys.empty() ? "" : fmt::format(" with one of {:.300}", keys);
}

// The same for two polygons with the same edges, wherever their rings start and whichever way they wind.
uint64_t fingerprint_of(const geo::Polygon& polygon) {
  const auto hash = [](geo::Position at) {
    return inet::mix(inet::mix(std::hash<double>()(at.latitude)) + std::hash<double>()(at.longitude));
  };
  uint64_t sum = 0;
  for (const geo::Ring& ring : polygon) {
    for (size_t i = 1; i < ring.size(); ++i)
      sum += ring[i - 1] == ring[i] ? 0 : inet::mix(hash(ring[i - 1]) + hash(ring[i]));
  }
  return sum;
}

// A polygon that is listed twice counts once. It would double the surface, by which the smaller area wins.
struct Border {
  void add(geo::Polygon polygon) {
    if (fingerprints.insert(fingerprint_of(polygon)).second) polygons.push_back(std::move(polygon));
  }
  std::vector<geo::Polygon> polygons;
  std::set<uint64_t> fingerprints;
};

class LayerReader {
 public:
  explicit LayerReader(const AreaImport& options) : options_(options) {}

  void read(const Value& feature) {
    feature_ = &feature;
    ++number_;
    std::string name = name_of_feature();
    for (const Value* part : {&feature, &feature["geometry"]}) {
      if (const auto system = geo::check_reference_system(*part); !system)
        return fail(name, system.error().message, system.error().line);
    }
    auto polygons = geo::read_geojson(feature, !options_.keeps_long_edges);
    if (!polygons) return fail(name, polygons.error().message, polygons.error().line);
    if (polygons->empty()) return left_out_.push_back(place());
    if (name.empty())
      return fail("", "this has no name; give the area's NAME, or --name-property" + keys_of(feature));
    const std::string own_name = name, service = service_of_feature(name);
    const std::string urn = service_of_psap(service).value_or("");
    if (options_.names_by_service && urn.size() > sip::sos_urn.size())
      name += " (" + urn.substr(sip::sos_urn.size() + 1) + ")";
    if (const auto fault = fault_of_name(name))
      return fail("", *fault + "; --name-property takes another property");
    Area& area = areas_.try_emplace(text::folded(name), Area{name}).first->second;
    // With NAME alone, the user has asked for one border around all of the file.
    const std::string border = options_.name.empty() || options_.wants_psaps ? urn : "";
    if (area.borders.contains(border) && options_.name.empty()) joined_.insert(name);
    for (geo::Polygon& polygon : *polygons) add_polygon(std::move(polygon), name, area.borders[border]);
    services_.push_back({own_name, area.name, urn.empty() || service.empty() ? service : urn});
    if (options_.wants_psaps) add_psap(area.name, service);
    if (const std::string end = date_under(feature, "Expire"); !end.empty() && end < today_)
      expired_.insert(name);
    if (date_under(feature, "Effective") > today_) premature_.insert(name);
  }

  tl::expected<ImportedAreas, config::Errors> result() {
    if (errors_.empty() && areas_.empty())
      errors_.add({options_.is_converted ? 0 : 1, "", "the file has no polygons"});
    for (const auto& [key, area] : areas_) {
      const auto& first = area.borders.begin()->second.fingerprints;
      if (std::ranges::any_of(area.borders,
                              [&](const auto& each) { return each.second.fingerprints != first; }))
        errors_.add({0, "",
                     "the area \"" + area.name +
                         "\" has other borders for each service; --name-by-service makes an area for each"});
    }
    if (!errors_.empty()) return errors_.refusal();
    ImportedAreas imported{
        .psaps = psaps_.all(), .services = services_, .notes = {notes_.begin(), notes_.end()}};
    for (const auto& [key, area] : areas_)
      imported.areas.append(area.name, Value::object())
          .set("geometry", geo::to_geojson(area.borders.begin()->second.polygons));
    const auto warn_of = [&](const std::set<std::string>& names, std::string_view what) {
      if (!names.empty())
        imported.warnings.push_back(
            fmt::format("{}: {:.300}", what, fmt::format("{}", fmt::join(names, ", "))));
    };
    if (!left_out_.empty())
      imported.warnings.push_back(fmt::format("features without a polygon are left out: {}, the first {}",
                                              left_out_.size(), left_out_.front()));
    // Two towns may share a name, and need different PSAPs.
    warn_of(joined_, "features of the same name became one area");
    warn_of(cut_, "these cross the antimeridian, and were cut there, which --no-cut prevents");
    warn_of(expired_, "these are past their date under Expire, and are imported nevertheless");
    warn_of(premature_,
            "these are not yet at their date under Effective, and take calls from now on nevertheless");
    warn_of(unread_services_,
            "these properties seem to name a service, but count only with --service-property");
    warn_of(numbered_,
            "for want of a name, these areas are named by a number that the next export may change");
    return imported;
  }

 private:
  struct Area {
    std::string name;
    std::map<std::string, Border> borders;  // by service
  };

  std::string place() const {
    return options_.is_converted ? fmt::format("is feature {}", number_)
                                 : fmt::format("on line {}", feature_->line());
  }

  void fail(const std::string& name, const std::string& message, int line = 0) {
    errors_.add({options_.is_converted ? 0
                 : line != 0           ? line
                                       : feature_->line(),
                 fmt::format("feature {}{}", number_, name.empty() ? "" : fmt::format(" ({:.70})", name)),
                 message});
  }

  std::string take(const Value* property, std::string_view as) {
    if (property == nullptr) return "";
    notes_.insert(fmt::format("took \"{}\" for {}", property->key(), as));
    return std::string(text::trim(property->text()));
  }

  std::string name_of_feature() {
    constexpr std::string_view as = "the area's name";
    if (!options_.name.empty()) return options_.name;
    const Value* own_id = (*feature_)["id"].text().empty() ? nullptr : &(*feature_)["id"];
    if (!options_.name_property.empty()) {
      const Value* asked = property_of(*feature_, options_.name_property);
      return take(asked == nullptr && options_.name_property == "id" ? own_id : asked, as);
    }
    const Value* area = property_of(*feature_, "area");
    const Value* id = property_of(*feature_, "id");
    if (id == nullptr) id = own_id;
    const bool is_imported_by_id = id != nullptr && options_.is_area(std::string(text::trim(id->text())));
    const Value* display_name = property_of(*feature_, "DsplayName");
    const Value* name = property_of(*feature_, "name");
    if (area != nullptr && is_name_in_place_of(*area, name)) name = area;
    if (name != nullptr && name == area && is_size(*area)) return take(name, as);
    if (name != nullptr && (!is_row_number(*name) || is_code(*name))) return take(name, as);
    if (name == nullptr && id != nullptr && !is_row_number(*id) &&
        (display_name == nullptr || is_imported_by_id))
      return take(id, as);
    if (display_name != nullptr) {
      refuse_renaming(name != nullptr ? name : id, *display_name);
      return take(display_name, as);
    }
    if (name != nullptr) return *numbered_.insert(take(name, as)).first;
    const auto may_be_a_name = [&](const Value& property) {
      return &property != id && property.type() == Value::Type::string && !is_numeric(property);
    };
    if (std::ranges::any_of((*feature_)["properties"].items(), may_be_a_name)) return "";
    std::string number = take(id, as);
    if (!number.empty()) numbered_.insert(number);
    return number;
  }

  // Whether the property "area" names the feature. What looks like a size or a number does so if an earlier
  // import has made an area of it.
  bool is_name_in_place_of(const Value& area, const Value* name) const {
    if (area.type() == Value::Type::string && options_.is_area(std::string(text::trim(area.text()))))
      return true;
    return !is_size(area) &&
           (name == nullptr || !is_row_number(area) || is_code(area) || is_row_number(*name));
  }

  // No program numbers its rows with a zero in front.
  static bool is_code(const Value& name) { return name.text().size() > 1 && name.text().starts_with('0'); }

  // A new name would leave the routes with the area that an earlier import named by `number`, and its old
  // borders.
  void refuse_renaming(const Value* number, const Value& display_name) {
    const auto is_area = [&](const Value& name) {
      return options_.is_area(std::string(text::trim(name.text())));
    };
    if (number != nullptr && is_area(*number) && !is_area(display_name))
      fail("", fmt::format("an area is named by this row's number; give --name-property {} to go on so, or "
                           "--name-property DsplayName --routes --prune to replace it",
                           number->key()));
  }

  void add_polygon(geo::Polygon polygon, const std::string& area, Border& border) {
    if (options_.keeps_long_edges || !geo::crosses_antimeridian(polygon))
      return border.add(std::move(polygon));
    const auto pieces = geo::cut_at_antimeridian(std::move(polygon));
    if (!pieces || pieces->empty())
      return fail(area, "this runs round the earth; if its long edges are meant so, give --no-cut");
    cut_.insert(area);
    for (const geo::Polygon& piece : *pieces) border.add(piece);
  }

  std::string service_of_feature(const std::string& area) {
    const std::string& asked = options_.service_property;
    const Value* service = property_of(*feature_, asked.empty() ? "ServiceURN" : asked);
    if (service == nullptr && !asked.empty())
      fail(area, "this names no service; give --service-property" + keys_of(*feature_));
    if (service == nullptr) note_unread_services();
    return take(service, "the service");
  }

  // Other authorities write Service_URN, and a shapefile cuts that to ten characters. Only the operator can
  // tell whether such a property is the one that counts.
  void note_unread_services() {
    for (const Value& property : (*feature_)["properties"].items()) {
      const std::string_view value = text::trim(property.text());
      const bool is_urn = text::starts_any_case(value, "urn:") && text::contains_any_case(value, ":service:");
      if (!is_urn && !text::starts_any_case(property.key(), "service")) continue;
      if (const auto urn = service_of_psap(value); urn ? *urn != sip::sos_urn : is_urn)
        unread_services_.insert(std::string(property.key()));
    }
  }

  void add_psap(const std::string& area, const std::string& service) {
    const Value* uri =
        property_of(*feature_, options_.uri_property.empty() ? "ServiceURI" : options_.uri_property);
    if (uri == nullptr)
      return fail(area, "this names no PSAP; give --psaps, or --uri-property" + keys_of(*feature_));
    if (const auto fault = psaps_.add(area, service, take(uri, "the PSAP"))) fail(area, *fault);
  }

  const AreaImport& options_;
  const Value* feature_ = nullptr;
  size_t number_ = 0;
  std::map<std::u32string, Area> areas_;
  const std::string today_ = text::utc_time(text::microseconds_now()).substr(0, 10);
  PsapList psaps_;
  std::vector<AreaService> services_;
  ErrorList errors_;
  std::vector<std::string> left_out_;
  std::set<std::string> notes_, joined_, cut_, numbered_, expired_, premature_, unread_services_;
};

}  // namespace

tl::expected<ImportedAreas, config::Errors> read_layer(std::string_view geojson, const AreaImport& options) {
  const auto refused = [](const json::SyntaxError& error) {
    return tl::make_unexpected(config::Errors{{error.line, "", error.message}});
  };
  const auto document = json::parse(geojson);
  if (!document) return refused(document.error());
  if (const auto system = geo::check_reference_system(*document); !system) return refused(system.error());
  const auto whole = geo::check_not_truncated(*document);
  if (!whole && !options.takes_truncated)
    return refused({whole.error().line, whole.error().message + geo::page_refused});
  LayerReader reader(options);
  const bool is_collection = (*document)["type"].text() == "FeatureCollection";
  for (const Value& feature :
       is_collection ? std::span((*document)["features"].items()) : std::span(&*document, 1))
    reader.read(feature);
  auto imported = reader.result();
  if (imported && !whole) imported->warnings.push_back(whole.error().message + geo::page_taken);
  return imported;
}

}  // namespace sos::table
