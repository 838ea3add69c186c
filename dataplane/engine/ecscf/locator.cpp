#include "dataplane/engine/ecscf/locator.h"

namespace sos::ecscf {

using Source = output::Located::Source;

body::Location Locator::read(std::string_view document) {
  constexpr std::array by_fault{Counter::location_xml_broken, Counter::location_xml_too_large,
                                Counter::location_xml_too_deep, Counter::location_xml_entity,
                                Counter::location_bad_position};
  body::Location location = reader_.read(document);
  if (location.fault != body::Location::Fault::none)
    context_.counters.add(by_fault[static_cast<size_t>(location.fault) - 1]);
  return location;
}

// A position is finer than an address.
routing::Areas Locator::areas_at(const body::Location& location) const {
  const routing::AreaIndex& index = context_.snapshot->areas();
  routing::Areas areas;
  if (location.position) areas = index.at(*location.position);
  if (location.civic.empty()) return areas;
  for (const routing::AreaNumber area : index.at({location.civic.begin(), location.civic.size()}))
    areas.push(area);
  return areas;
}

const routing::Route* Locator::first_route(const routing::Areas& areas, std::string_view service) const {
  for (const routing::AreaNumber area : areas) {
    if (const routing::Route* route = context_.snapshot->route_for(service, area)) return route;
  }
  return nullptr;
}

const routing::Route* Locator::by_documents(const body::Conveyed& conveyed, role::Decision& decision) {
  for (size_t i = 0; i < conveyed.documents.size(); ++i) {
    const body::Location location = read(conveyed.documents[i]);
    if (!location.is_empty() && decision.forwarding.location.empty())
      decision.forwarding.location = conveyed.documents[i];
    if (const routing::Route* route = first_route(areas_at(location), decision.service)) {
      decision.forwarding.stamp.located = {Source::pidf_lo, static_cast<uint8_t>(i)};
      decision.forwarding.location = conveyed.documents[i];
      decision.because(conveyed.may_route
                           ? "its PIDF-LO lies in the area"
                           : "its PIDF-LO lies in the area, and serves for want of a better source");
      context_.counters.add(Counter::located_by_pidf_lo);
      return route;
    }
    decision.because(location.is_empty() ? "a PIDF-LO holds no location that can be read"
                                         : "a PIDF-LO lies in no area with a route for the service");
  }
  return nullptr;
}

const routing::Route* Locator::route_for(const sip::Message& request, role::Decision& decision) {
  const body::Conveyed conveyed = body::conveyed_locations(request);
  if (conveyed.part_missing) context_.counters.add(Counter::location_part_missing);
  if (const routing::Route* route = conveyed.may_route ? by_documents(conveyed, decision) : nullptr)
    return route;

  const auto cell = sip::serving_cell(request, true);
  if (const routing::Route* route =
          cell ? first_route(context_.snapshot->areas().at(*cell), decision.service) : nullptr) {
    decision.forwarding.stamp.located = {Source::cell};
    decision.because("its cell lies in the area");
    context_.counters.add(Counter::located_by_cell);
    if (!route->lost.empty() && !conveyed.may_route && !conveyed.documents.empty())
      decision.forwarding.location = conveyed.documents[0];
    return route;
  }
  if (cell) decision.because("its cell lies in no area with a route for the service");

  if (const routing::Route* route = conveyed.may_route ? nullptr : by_documents(conveyed, decision))
    return route;
  decision.forwarding.stamp.located = {Source::nothing};
  decision.because("it takes the route that has no area");
  context_.counters.add(Counter::located_nowhere);
  return context_.snapshot->route_for(decision.service);
}

std::string_view Locator::area_of(std::string_view document) {
  if (document.empty()) return "";
  const routing::Areas areas = areas_at(read(document));
  return areas.empty() ? std::string_view() : context_.snapshot->config().areas[areas[0]].name;
}

}  // namespace sos::ecscf
