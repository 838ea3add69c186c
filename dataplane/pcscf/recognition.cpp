#include "dataplane/pcscf/recognition.h"

#include <algorithm>

#include "dataplane/pcscf/identity.h"
#include "parsers/sip/service_urn.h"

namespace sos::pcscf {
namespace {

using Kind = Recognition::Kind;

// Every phone treats these two as emergency numbers (TS 22.101 10.1.1), so we do until there are lists.
bool is_universal_number(std::string_view request_uri) {
  const auto uri = sip::parse_uri(request_uri);
  sip::Normalised number;
  return uri && sip::dialled_number(*uri, number) && (number.view() == "112" || number.view() == "911");
}

routing::ListScope scope_of(const proxy::Incoming& request, const Caller& caller,
                            const config::Routing& config) {
  // An ACK or CANCEL has no cell. Had its INVITE been ordinary, it would have left a transaction to find.
  if (request.follows()) return {.all = true};
  routing::ListScope scope{
      .home_domains = home_domains(request.message, caller.registered.for_emergency(), caller.privileged)};
  const auto cell = sip::serving_cell(request.message, caller.privileged);
  if (!cell) {
    scope.all = config.policy.all_lists_when_location_unknown;
  } else if (std::count(config.networks.begin(), config.networks.end(), cell->network) == 0) {
    scope.serving = cell->network;
  }
  return scope;
}

const char* describe(routing::ListRole role) {
  switch (role) {
    case routing::ListRole::serving_network:
    case routing::ListRole::serving_country: return "it is on the list of the network that serves the caller";
    case routing::ListRole::local: return "it is on the local list";
    case routing::ListRole::home_network:
    case routing::ListRole::home_country: return "it is on the list of the caller's home network";
    default: return "it is on a list, and all lists apply because the serving network is unknown";
  }
}

Recognition recognise_urn(const sip::SosUrn& urn, std::string_view request_uri, Decision& decision) {
  decision.service = request_uri;
  decision.repaired_urn = urn.near_miss;
  if (urn.near_miss) decision.service = (decision.text << sip::sos_urn << urn.sub_service).view();
  decision.because(urn.near_miss ? "the Request-URI is a near miss of a sos URN, and is repaired"
                                 : "the Request-URI is a sos URN");
  return {Kind::emergency};
}

}  // namespace

Recognition recognise(const proxy::Incoming& request, std::string_view request_uri, const Caller& caller,
                      const proxy::Context& context, Decision& decision) {
  const routing::Snapshot* snapshot = context.snapshot;
  if (caller.privileged && !snapshot->policy().inspect_private_traffic &&
      request.message.has(sip::HeaderId::p_private_network_indication)) {
    decision.because("it is private network traffic, and inspect_private_traffic is false");
    return {.listed_elsewhere = may_be_emergency(request_uri, snapshot, context.worker)};
  }
  if (const auto urn = sip::parse_sos_urn(request_uri)) return recognise_urn(*urn, request_uri, decision);
  if (sip::is_under(request_uri, sip::test_urn)) {
    decision.service = request_uri;
    decision.because("the Request-URI is a test URN: it takes an emergency route, without priority");
    return {Kind::test};
  }
  if (snapshot == nullptr) {
    if (!is_universal_number(request_uri)) return {};
    decision.service = sip::sos_urn;
    return {Kind::emergency, true};
  }

  const routing::Candidates candidates = snapshot->lists().find(request_uri, context.worker);
  if (candidates.empty()) {
    decision.because("the Request-URI is on no list");
    return {};
  }
  const routing::ListMatch match =
      snapshot->lists().best(candidates, scope_of(request, caller, snapshot->config()));
  if (match.list == nullptr) {
    decision.because("the Request-URI is listed, but on no list that applies to this caller and cell");
    return {.listed_elsewhere = true};
  }
  decision.service = match.entry->service;
  decision.list = match.list;
  decision.because(describe(match.role));
  return {sip::is_under(decision.service, sip::test_urn) ? Kind::test : Kind::emergency, true,
          match.entry->redirect};
}

bool may_be_emergency(std::string_view request_uri, const routing::Snapshot* snapshot, size_t reader) {
  if (sip::parse_sos_urn(request_uri)) return true;
  return snapshot != nullptr ? !snapshot->lists().find(request_uri, reader).empty()
                             : is_universal_number(request_uri);
}

}  // namespace sos::pcscf
