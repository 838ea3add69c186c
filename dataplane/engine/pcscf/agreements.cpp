#include "dataplane/engine/pcscf/agreements.h"

#include <sodium.h>

#include "parsers/sip/name_address.h"
#include "parsers/text/hex.h"

namespace sos::pcscf {
namespace {

using ipsec::Association;
using proxy::Incoming;
using role::Decision;
using sip::HeaderId;

// Sequence numbers last 49 days. Well before that the core is made to authenticate the phone again.
constexpr Duration longest_use_of_keys = std::chrono::hours(30 * 24);

void refuse_unprotected(Decision& decision, const char* reason) {
  decision.refuse(403, "Forbidden", Counter::rejected_unprotected, reason);
}

}  // namespace

bool Agreements::is_authenticated(const Flow& flow) const {
  const Association* association = associations_.find(flow);
  return !flow.is_protected() || (association != nullptr && !association->is_temporary());
}

void Agreements::screen_from_phone(const Incoming& request, const proxy::RouteSet& routes, bool privileged,
                                   Decision& decision) const {
  if (privileged && !request.flow.is_protected()) return;  // it has made any agreement itself
  const Association* carrier = associations_.find(request.flow);
  if (request.is(sip::Method::register_)) return screen_register(request, carrier, decision);
  // A dialog's token is no secret, so even an emergency call cannot leave its protection for another address.
  if (decision.dialog && decision.dialog->phone.is_protected() &&
      decision.dialog->phone.remote.address != request.flow.remote.address)
    return refuse_unprotected(decision, "its dialog is protected, and belongs to another address");
  if (decision.forwarding.own.marks.emergency) return;
  if (!request.flow.is_protected()) {
    if (routes.token && routes.token->phone.is_protected())
      refuse_unprotected(decision, "its dialog is protected, and it is not");
  } else if (carrier == nullptr || carrier->is_temporary()) {
    refuse_unprotected(decision, "a temporary association is only for REGISTER");
  } else if (carrier->expires <= request.now && !decision.dialog && !request.is_ack_or_cancel()) {
    refuse_unprotected(decision, "its association has ended, and is kept only for a call in progress");
  } else if (request.message.has(HeaderId::security_verify) && !request.has_to_tag() &&
             !request.is_ack_or_cancel() && !verifies(request.message, *carrier)) {
    ask_for_agreement(request.flow, decision, "its Security-Verify is not what we offered");
  }
}

void Agreements::screen_register(const Incoming& request, const Association* carrier,
                                 Decision& decision) const {
  const sip::Message& message = request.message;
  if (carrier == nullptr &&
      (!message.has(HeaderId::security_client) || !node_.listeners[request.flow.listener].ipsec ||
       request.flow.transport == Transport::tls))
    return;
  const bool sos = decision.forwarding.own.emergency_path;
  const auto username = sip::sole_username(message);
  const uint64_t user = node_.tokens.digest(
      {username.value_or("").empty() ? sip::uri_text_of(message.first(HeaderId::to)) : *username});
  if (!read_offer(request, user, sos, decision.offer))
    return ask_for_agreement(request.flow, decision, "it offers no algorithm that we allow");
  if (carrier == nullptr && !decision.offer) return;

  const bool is_its_user = username && (carrier == nullptr || carrier->user == user);
  if (!is_its_user && !sos)
    return refuse_unprotected(decision, "its private identity is not that of its association");
  // TS 33.203 7.1 rule 2. A host name is not looked up: the registration is bound to its source in any case.
  const inet::Address& source = request.flow.remote.address;
  const bool names_source = inet::Address::parse(request.envelope.via.host).value_or(source) == source;
  if (carrier != nullptr && !names_source && !sos)
    return refuse_unprotected(decision, "its Via names another address than that of its association");
  bool vouched = carrier != nullptr && is_its_user && names_source && request.now < carrier->expires &&
                 request.now - carrier->created < longest_use_of_keys;
  if (carrier != nullptr && !sos) {
    // If somebody had removed algorithms from the unprotected offer, the protected one would differ (RFC
    // 3329 2.3.1).
    const bool repeats_offer = decision.offer && decision.offer->digest == carrier->offer;
    const bool must_verify = carrier->is_temporary() || message.has(HeaderId::security_verify);
    if ((must_verify && !verifies(message, *carrier)) || (carrier->is_temporary() && !repeats_offer))
      return ask_for_agreement(request.flow, decision,
                               "its Security-Verify or Security-Client is not what was agreed");
  }
  if (vouched && carrier->is_temporary())
    vouched = !sip::auth_parameter(message, HeaderId::authorization, "response").empty();
  decision.forwarding.edits.filter.add(HeaderId::authorization);
  decision.forwarding.edits.authorization_end =
      vouched ? R"(integrity-protected="yes")" : R"(integrity-protected="no")";
}

bool Agreements::read_offer(const Incoming& request, uint64_t user, bool sos,
                            std::optional<ipsec::Offer>& result) const {
  const std::vector<sip::Suite>& allowed = node_.listeners.ipsec(request.flow).suites;
  auto best = allowed.end();
  ipsec::Offer offer{.user = user, .sos = sos};
  bool named = false;
  auto values = request.message.values(HeaderId::security_client);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    named = named || sip::names_ipsec(value);
    const auto mechanism = sip::parse_mechanism(value);
    if (!mechanism) continue;
    offer.digest += node_.tokens.digest({proxy::bytes_of(mechanism->suite), proxy::bytes_of(mechanism->end)});
    if (const auto rank = std::find(allowed.begin(), best, mechanism->suite); rank != best) {
      best = rank;
      offer.chosen = *mechanism;
    }
  }
  if (best != allowed.end()) result = offer;
  return !named || result;
}

// While associations overlap, a phone may repeat the Security-Server of either.
bool Agreements::verifies(const sip::Message& request, const Association& carrier) const {
  std::optional<sip::Mechanism> repeated;
  size_t count = 0;
  auto values = request.values(HeaderId::security_verify);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    if (sip::names_ipsec(value) && ++count == 1) repeated = sip::parse_mechanism(value);
  }
  return count == 1 && associations_.find(carrier.phone, carrier.listener, [&](const Association& each) {
    return (&each == &carrier || (!carrier.is_temporary() && each.user == carrier.user)) &&
           each.ours(node_.listeners.ipsec(each.flow())) == repeated;
  }) != nullptr;
}

void Agreements::ask_for_agreement(const Flow& flow, Decision& decision, const char* reason) const {
  decision.refuse(494, "Security Agreement Required", Counter::rejected_agreement, reason);
  sip::MechanismText lines;
  for (const sip::Suite suite : node_.listeners.ipsec(flow).suites) {
    sip::write_mechanism({suite}, lines << "Security-Server: ");
    lines << "\r\n";
  }
  decision.reply.headers = decision.scratch.copy(lines.view());
}

void Agreements::screen_to_phone(Decision& decision, TimePoint now) const {
  failover::Forwarding& forwarding = decision.forwarding;
  if (!forwarding.hop || !forwarding.hop->is_protected()) return;
  const Association* association = associations_.toward(*forwarding.hop, forwarding.own.marks.emergency, now);
  if (association == nullptr)
    return decision.refuse(430, "Flow Failed", Counter::rejected_no_route,
                           "the phone's security associations have ended");
  forwarding.hop = association->flow(forwarding.hop->transport);
  forwarding.reconnect_port = forwarding.hop->remote.port;
}

void Agreements::on_challenge(const Incoming& response, const Flow& flow, uint64_t transaction,
                              const std::optional<ipsec::Offer>& offer, proxy::Edits& edits,
                              role::Scratch& scratch) {
  const Association* association =
      associations_.find(flow.remote.address, flow.listener,
                         [&](const Association& each) { return each.transaction == transaction; });
  if (!offer && association == nullptr) return;
  std::array<ipsec::Key, 2> keys{};
  const auto read_key = [&](std::string_view name, ipsec::Key& key) {
    return text::from_hex(sip::auth_parameter(response.message, HeaderId::www_authenticate, name), key);
  };
  const bool has_keys = read_key("ck", keys[0]) && read_key("ik", keys[1]);
  if (association == nullptr || association->keying.ck != keys[0] || association->keying.ik != keys[1]) {
    association = nullptr;
    if (has_keys && offer) {
      ipsec::Keying keying = ipsec::Keying::derive(offer->chosen.suite, keys[0], keys[1]);
      association = associations_.add_temporary(flow, *offer, keying, transaction, response.now);
      sodium_memzero(&keying, sizeof keying);
    }
    counters_.add(association != nullptr ? Counter::agreements_begun : Counter::agreements_refused);
  }
  sodium_memzero(keys.data(), sizeof keys);
  if (association == nullptr) return;
  // Only the chosen pair, as a longer list would cost the 401 a second fragment.
  sip::MechanismText value;
  sip::write_mechanism(association->ours(node_.listeners.ipsec(flow)), value);
  edits.drop.add(HeaderId::security_server);
  edits.add.push({HeaderId::security_server, scratch.copy(value.view())});
}

void Agreements::on_accepted(const Flow& flow, TimePoint now) {
  Association* association = associations_.find(flow);
  if (association == nullptr || !association->is_temporary()) return;
  const bool is_known =
      associations_.find(association->phone, association->listener, [&](const Association& each) {
        return !each.is_temporary() && each.user == association->user &&
               each.theirs.server_port == association->theirs.server_port;
      }) != nullptr;
  if (!is_known) registrations_.remove_protected(flow);  // they were those of the address's last owner
  if (!associations_.establish(*association, now)) counters_.add(Counter::agreements_refused);
}

void Agreements::on_refused(const Flow& flow, TimePoint now) {
  Association* association = associations_.find(flow);
  // The response must still leave on it. On a connection it does so from another thread.
  if (association != nullptr && association->is_temporary())
    associations_.end_at(*association, flow.is_stream() ? now + std::chrono::seconds(1) : now);
}

void Agreements::on_registered(const Flow& flow, TimePoint granted_until, TimePoint now) {
  Association* association = associations_.find(flow);
  if (association == nullptr || association->is_temporary()) return;
  associations_.follow_registration(
      *association, std::max(granted_until, registrations_.last_expiry_of_protected(flow)), now);
}

void Agreements::follow_call(const Incoming& message, const Flow& flow) {
  const uint16_t status = message.message.status();

  if (message.message.method_text() == "BYE")
    return associations_.on_call_ended(flow, message.call, message.now);
  if (message.envelope.cseq_method != sip::Method::invite || (status != 0 && status / 100 != 2)) return;
  Association* association = associations_.find(flow);
  if (association != nullptr && status == 0) associations_.on_call_begun(*association, message.now);
  if (association != nullptr && status != 0)
    associations_.on_call_answered(*association, message.call, message.now);
}

}  // namespace sos::pcscf
