// Where the caller is, and so which route takes the call (TS 24.229 5.11.2 step 6, RFC 6881).
#pragma once

#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/decision.h"
#include "parsers/body/pidf.h"

namespace sos::ecscf {

class Locator {
 public:
  explicit Locator(const proxy::LocalNode& node) : node_(node) {}

  // Best source first: a PIDF-LO that may be routed by, the cell, any other PIDF-LO. A source yields to the
  // next if it is broken, or lies in no area that has a route for the service. Null only for a test service
  // that no route names.
  const routing::Route* route_for(const sip::Message& request, role::Decision& decision) const;

  // For the record of a later location; empty if it lies in no area.
  std::string_view area_of(std::string_view document, Counters& counters) const;

 private:
  const routing::Route* by_cell(const sip::Message& request, role::Decision& decision) const;
  routing::Areas areas_at(const body::Location& location) const;
  const routing::Route* best_route(const routing::Areas& areas, std::string_view service) const;
  const routing::Route* by_documents(const body::Conveyed& conveyed, role::Decision& decision) const;

  const proxy::LocalNode& node_;
  mutable body::PidfReader reader_;  // only working memory: it keeps nothing from one document to the next
};

}  // namespace sos::ecscf
