#include "dataplane/engine/role/recognition.h"

#include "parsers/sip/service_urn.h"

namespace sos::role {
namespace {

using Kind = Recognition::Kind;

constexpr size_t longest_sub_service = 241;  // of a URN that is repaired; a longer one is left out

// Every phone treats these two as emergency numbers (TS 22.101 10.1.1), so we do until there are lists.
bool is_universal_number(std::string_view request_uri) {
  sip::Normalised number;
  return sip::dialled_number(sip::read_uri(request_uri), number) &&
         (number.view() == "112" || number.view() == "911");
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
  if (urn.near_miss) {
    decision.service = decision.scratch.make([&](auto& out) {
      out << sip::sos_urn << (urn.sub_service.size() <= longest_sub_service ? urn.sub_service : "");
    });
  }
  decision.because(urn.near_miss ? "the Request-URI is a near miss of a sos URN, and is repaired"
                                 : "the Request-URI is a sos URN");
  return {Kind::emergency};
}

}  // namespace

std::optional<Recognition> recognise_without_lists(std::string_view request_uri,
                                                   const routing::Snapshot* snapshot, Decision& decision) {
  if (const auto urn = sip::parse_sos_urn(request_uri)) return recognise_urn(*urn, request_uri, decision);
  if (sip::is_under(request_uri, sip::test_urn)) {
    decision.service = request_uri;
    decision.because("the Request-URI is a test URN: it takes an emergency route, without priority");
    return Recognition{Kind::test};
  }
  if (snapshot != nullptr) return std::nullopt;
  if (!is_universal_number(request_uri)) return Recognition{};
  decision.service = sip::sos_urn;
  return Recognition{Kind::emergency, true};
}

Recognition recognise_match(const routing::ListMatch& match, Decision& decision) {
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

}  // namespace sos::role
