#include "control/changes/layer_review.h"

#include <algorithm>
#include <map>

#include "control/changes/area_edits.h"
#include "dataplane/engine/routing/area_checks.h"
#include "parsers/sip/service_urn.h"

namespace sos::control {
namespace {

using json::Value;
using routing::Services;

Services services_of_known(const Value& area) {
  Services services;
  for (const Value& service : area["services"].items()) services.insert(service.text());
  return services;
}

// The services that the file has, in its features or in its PSAPs.
struct StatedServices {
  StatedServices(const Value& known, const table::ImportedAreas& imported) {
    const AreaNames names(known);
    const auto add = [&](const std::string& area, const std::string& service, bool has_psap) {
      all.insert(service);
      const auto position = names.find(area);
      if (position) by_area[*position].insert(service);
      if (position && has_psap) routed.insert(*position);
    };
    for (const table::AreaPsap& psap : imported.psaps) add(psap.area, psap.service, true);
    for (const table::AreaService& each : imported.services) {
      if (each.service.starts_with("urn:")) add(each.area, each.service, false);
    }
  }
  Services all;
  std::map<size_t, Services> by_area;  // by position among the known areas
  std::set<size_t> routed;             // those that get a PSAP
};

void review_lacking_area(const Value& area, const Services& of_layer, bool is_stated, LayerReview& review) {
  const Services own = services_of_known(area);
  // An area without routes may await those of any other layer. And a layer of counties that states no service
  // is not that of the police's precincts, although the counties have police routes too.
  const bool is_general = of_layer.contains(std::string(sip::sos_urn));
  if (own.empty() ? is_stated && !is_general
                  : !is_stated && is_general && !own.contains(std::string(sip::sos_urn)))
    return;
  if (std::ranges::includes(of_layer, own)) return review.lacking_areas.push_back(area.key());
  for (const std::string& service : own) {
    if (of_layer.contains(service))
      review.lacking_routes.push(Value::object({{"area", area.key()}, {"service", service}}));
  }
}

void review_border(const Value& area, const Services& stated, LayerReview& review) {
  const std::string general(sip::sos_urn);
  const Services own = services_of_known(area);
  if (!routing::compete(own, stated) && !review.foreign_area) review.foreign_area = area.key();
  const auto is_other = [&](const std::string& service) {
    return sip::is_under(service, general) && !stated.contains(service);
  };
  if (!stated.contains(general) && std::ranges::any_of(own, is_other))
    review.shared_borders.push_back(area.key());
}

}  // namespace

LayerReview LayerReview::of(const Value& known, const table::ImportedAreas& imported) {
  const AreaNames in_file(imported.areas);
  const StatedServices stated(known, imported);
  // A layer that states no service is for those that its areas have.
  Services of_layer = stated.all;
  for (const Value& area : known.items()) {
    if (stated.all.empty() && in_file.find(area.key())) of_layer.merge(services_of_known(area));
  }
  LayerReview review;
  for (const Value& area : known.items()) {
    if (area["has_geometry"].is_true() && !in_file.find(area.key()))
      review_lacking_area(area, of_layer, !stated.all.empty(), review);
  }
  for (const auto& [position, services] : stated.by_area) {
    const Value& area = known.items()[position];
    const auto fresh = in_file.find(area.key());
    if (!fresh || imported.areas.items()[*fresh]["geometry"].is_null()) continue;
    if (area["has_geometry"].is_true()) review_border(area, services, review);
    for (const std::string& service :
         stated.routed.contains(position) ? services_of_known(area) : Services()) {
      if (services.contains(service)) continue;
      (stated.all.contains(service) ? review.dropped_routes : review.other_routes)
          .push(Value::object({{"area", area.key()}, {"service", service}}));
    }
  }
  return review;
}

}  // namespace sos::control
