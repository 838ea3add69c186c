#include "dataplane/engine/ecscf/locator.h"

namespace sos::ecscf {

namespace {

using Source = output::Located::Source;

std::optional<Counter> counter_for(body::Location::Fault fault) {
  constexpr std::array by_fault{Counter::location_xml_broken, Counter::location_xml_too_large,
                                Counter::location_xml_too_deep, Counter::location_xml_entity,
                                Counter::location_bad_position};
  if (fault == body::Location::Fault::none) return std::nullopt;
  return by_fault[static_cast<size_t>(fault) - 1];
}

}  // namespace

// The areas of the position come before those of the civic address, which is less exact.
routing::Areas Locator::areas_at(const body::Location& location) const {
  const routing::AreaIndex& index = node_.snapshot->areas();
  routing::Areas areas;
  if (location.position) areas = index.at(*location.position);
  if (!location.civic.empty()) areas.append(index.at({location.civic.begin(), location.civic.size()}));
  return areas;
}

const routing::Route* Locator::best_route(const routing::Areas& areas, std::string_view service) const {
  return areas.best_route([&](routing::AreaNumber area) { return node_.snapshot->route_for(service, area); });
}

const routing::Route* Locator::by_documents(const body::Conveyed& conveyed, role::Decision& decision) const {
  for (size_t i = 0; i < conveyed.documents.size(); ++i) {
    const body::Location location = reader_.read(conveyed.documents[i]);
    if (const auto counter = counter_for(location.fault)) decision.findings.push(*counter);
    if (!location.is_empty() && decision.forwarding.location.empty())
      decision.forwarding.location = conveyed.documents[i];
    if (const routing::Route* route = best_route(areas_at(location), decision.service)) {
      decision.forwarding.own.located = {Source::pidf_lo, static_cast<uint8_t>(i)};
      decision.forwarding.location = conveyed.documents[i];
      decision.because(conveyed.may_route
                           ? "its PIDF-LO lies in the area"
                           : "its PIDF-LO lies in the area, and serves for want of a better source");
      decision.findings.push(Counter::located_by_pidf_lo);
      return route;
    }
    decision.because(location.is_empty() ? "a PIDF-LO holds no location that can be read"
                                         : "a PIDF-LO lies in no area with a route for the service");
  }
  return nullptr;
}

// The network's cell comes first, and then the phone's.
const routing::Route* Locator::by_cell(const sip::Message& request, role::Decision& decision) const {
  for (const bool of_network : {true, false}) {
    const auto cell = sip::serving_cell(request, of_network);
    if (!cell && of_network) return nullptr;
    if (const routing::Route* route =
            cell ? best_route(node_.snapshot->areas().at(*cell), decision.service) : nullptr) {
      decision.forwarding.own.located = {Source::cell,
                                         of_network ? uint8_t{0} : output::Located::phones_cell};
      if (!of_network) decision.because("the network's cell lies in no area, so the phone's is used");
      return route;
    }
  }
  decision.because("its cell lies in no area with a route for the service");
  return nullptr;
}

const routing::Route* Locator::route_for(const sip::Message& request, role::Decision& decision) const {
  const body::Conveyed conveyed = body::conveyed_locations(request);
  decision.forwarding.record_body = !conveyed.documents.empty();
  if (conveyed.part_missing) decision.findings.push(Counter::location_part_missing);
  if (!conveyed.is_named) {
    decision.because("Geolocation names no PIDF-LO, so the one in the body is read");
  } else if (conveyed.documents.empty() && request.has(sip::HeaderId::geolocation)) {
    decision.because("Geolocation names no part of the body, and a location by reference is not fetched");
  }
  if (const routing::Route* route = conveyed.may_route ? by_documents(conveyed, decision) : nullptr)
    return route;

  if (const routing::Route* route = by_cell(request, decision)) {
    decision.because("its cell lies in the area");
    decision.findings.push(Counter::located_by_cell);
    if (!route->lost.empty() && !conveyed.may_route && !conveyed.documents.empty())
      decision.forwarding.location = conveyed.documents[0];
    return route;
  }

  if (const routing::Route* route = conveyed.may_route ? nullptr : by_documents(conveyed, decision))
    return route;
  decision.forwarding.own.located = {Source::nothing};
  decision.because("it takes the route that has no area");
  decision.findings.push(Counter::located_nowhere);
  const routing::Route* route = node_.snapshot->route_for(decision.service);
  for (size_t i = 0; route != nullptr && !route->lost.empty() && i < conveyed.documents.size(); ++i) {
    if (conveyed.documents[i].data() == decision.forwarding.location.data())
      decision.forwarding.own.located = {Source::lost, static_cast<uint8_t>(i)};
  }
  return route;
}

std::string_view Locator::area_of(std::string_view document, Counters& counters) const {
  if (document.empty()) return "";
  const body::Location location = reader_.read(document);
  if (const auto counter = counter_for(location.fault)) counters.add(*counter);
  const routing::Areas areas = areas_at(location);
  return areas.empty() ? std::string_view() : node_.snapshot->config().areas[areas[0]].name;
}

}  // namespace sos::ecscf
