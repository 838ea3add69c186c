#include "dataplane/engine/pcscf/originating.h"

#include <algorithm>

#include "dataplane/engine/failover/selection.h"
#include "dataplane/engine/pcscf/identity.h"
#include "dataplane/engine/pcscf/register_watcher.h"
#include "dataplane/engine/pcscf/trust.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/body/parts.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using sip::HeaderId;
using Treatment = config::Policy::Treatment;

bool is_own_domain(const config::Routing& config, std::string_view domain) {
  const auto home = sip::network_of_domain(domain);
  return text::equals_any_case(domain, config.domain) ||
         std::any_of(config.networks.begin(), config.networks.end(), [&](const sip::NetworkCode& own) {
           return home && own.mcc == home->mcc && own.mnc == home->mnc;
         });
}

}  // namespace

bool creates_dialog(sip::Method method) {
  return method == sip::Method::invite || method == sip::Method::subscribe || method == sip::Method::refer;
}

bool admit_ordinary(const proxy::Incoming& request, const Caller& caller, const config::Policy& policy,
                    Decision& decision) {
  if (!policy.rejects_unregistered_ordinary || caller.privileged || caller.registered.normal != nullptr ||
      request.is_ack_or_cancel())
    return true;
  decision.refuse(403, "Not Registered", Counter::rejected_forbidden,
                  R"(the caller is not registered, and the policy "unregistered_ordinary" is "reject")");
  return false;
}

void add_resource_priority(const config::Policy& policy, proxy::Edits& edits) {
  if (policy.resource_priority.empty()) return;
  // A namespace may stand only once (RFC 4412), so even a privileged sender loses its esnet value.
  edits.filter.add(HeaderId::resource_priority);
  edits.add.push({HeaderId::resource_priority, policy.resource_priority});
}

// 5.2.10.2 to 5.2.10.4
void Originating::emergency(const Recognition& recognition) {
  const bool test = recognition.kind == Recognition::Kind::test;
  proxy::Marks& marks = forwarding_.own.marks;
  marks = {.emergency = !test, .new_call = true, .dialled = recognition.dialled};
  // This comes first, since the record of a redirected call needs the number to call back too.
  assert_identity(caller_.registered.for_emergency(), true);
  decision_.is_registered = caller_.registered.for_emergency() != nullptr;
  if (node_.snapshot == nullptr) return decision_.give_up("there is no routing config yet");
  const routing::Route* route = node_.snapshot->route_for(decision_.service);
  if (route == nullptr)
    return decision_.refuse(404, "Not Found", Counter::rejected_no_route, "no route names this test service");
  if (recognition.entry_redirects) return decision_.redirect("the list entry's action is \"redirect\"");
  if (!admit_emergency()) return;

  decision_.verdict = Verdict::emergency;
  decision_.pool = route->pool;
  forwarding_.route = route;
  forwarding_.request_uri = decision_.service;
  forwarding_.own.record_route = role::may_make_dialog(request_.message.method_text());
  if (!test) add_priority();
  try_scscf();
  add_charging_vector(forwarding_.hop.has_value());
  if (route->via != nullptr) decision_.because("the route leads through an IBCF");
  marks.external = route->via != nullptr || route->pool->config->kind == config::Pool::Kind::psap;
  if (marks.external) role::remove_3gpp_body(request_.message, forwarding_.edits);
}

// 5.2.10.2; 5.2.10.3; 5.2.10.4 step 0A
bool Originating::admit_emergency() {
  const Registration* normal = caller_.registered.normal;
  if (caller_.registered.emergency != nullptr) {
    decision_.because("the caller has an emergency registration");
  } else if (normal == nullptr) {
    decision_.because("the caller is not registered");
    if (policy().unregistered == Treatment::redirect)
      decision_.redirect("the policy \"unregistered\" is \"redirect\"");
    if (policy().unregistered == Treatment::ignore) {
      decision_.verdict = Verdict::ignore;
      decision_.because("the policy \"unregistered\" is \"ignore\"");
    }
  } else {
    decision_.because("the caller has a normal registration");
    if (is_own_subscriber_abroad(*normal)) {
      decision_.redirect("our own subscriber is abroad, where our E-CSCFs cannot help");
    } else if (offers_circuit_media()) {
      decision_.redirect("the SDP asks for circuit-switched media");
    } else if (policy().registered == Treatment::redirect) {
      decision_.redirect("the policy \"registered\" is \"redirect\"");
    }
  }
  return decision_.forwards();
}

bool Originating::is_own_subscriber_abroad(const Registration& registration) const {
  const config::Routing& config = node_.snapshot->config();
  const auto cell = node_.snapshot->serving_cell(request_.message, caller_.privileged);
  const auto in_country = [&](const sip::NetworkCode& own) { return own.mcc == cell->network.mcc; };
  if (!cell || std::any_of(config.networks.begin(), config.networks.end(), in_country)) return false;
  const auto domains = home_domains(request_.message, &registration, caller_.privileged);
  return is_own_domain(config, domains[0]) || is_own_domain(config, domains[1]);
}

bool Originating::offers_circuit_media() const {
  const body::Parts parts =
      body::split_parts(request_.message.first(HeaderId::content_type), request_.message.body());
  return std::any_of(parts.begin(), parts.end(), [](const body::Part& part) {
    return text::equals_any_case(part.type, "application/sdp") && body::offers_circuit_media(part.content);
  });
}

// 5.2.6.3.1; step 1C
void Originating::assert_identity(const Registration* registration, bool both_kinds) {
  if (caller_.privileged && request_.message.has(HeaderId::p_asserted_identity)) {
    return decision_.because("a privileged sender keeps the identities that it sends");
  }
  if (registration == nullptr || request_.is_ack_or_cancel()) return;
  Identities identities = asserted_identities(request_.message, *registration);
  if (both_kinds) add_other_kind(*registration, identities);
  forwarding_.edits.drop.add(HeaderId::p_preferred_identity);
  for (const std::string_view identity : identities)
    forwarding_.edits.add.push({HeaderId::p_asserted_identity, identity, true});
}

// Step 3
void Originating::add_priority() {
  add_resource_priority(policy(), forwarding_.edits);
  if (!policy().priority_header) return;
  forwarding_.edits.drop.add(HeaderId::priority);
  forwarding_.edits.add.push({HeaderId::priority, "emergency"});
}

// 5.2.6.3.3
void Originating::add_charging_vector(bool toward_scscf) {
  forwarding_.role_text = decision_.scratch.make([&](auto& out) {
    (out << "icid-value=").hex(request_.transaction).hex(request_.call);
    if (toward_scscf) out.append(";orig-ioi=\"Type 1 ", node_.snapshot->config().domain, '"');
  });
  forwarding_.edits.drop.add(HeaderId::p_charging_vector);
}

// Step 1A. A caller whose cell is unknown is not known to be in our network.
void Originating::try_scscf() {
  const Registration* registration = caller_.registered.for_emergency();
  if (!policy().via_scscf || registration == nullptr) return;
  const std::vector<sip::NetworkCode>& ours = node_.snapshot->config().networks;
  const auto cell = node_.snapshot->serving_cell(request_.message, caller_.privileged);
  if (!cell || std::count(ours.begin(), ours.end(), cell->network) == 0) {
    return decision_.because("it bypasses the S-CSCF, as the caller's cell is not one of ours");
  }
  decision_.because(follow_service_route(*registration)
                        ? "via_scscf sends it along the Service-Route first"
                        : "it bypasses the S-CSCF, for want of a usable Service-Route");
}

bool Originating::follow_service_route(const Registration& registration) {
  const std::string_view service_route = registration.texts().service_route;
  if (service_route.empty()) return false;
  std::string_view rest = service_route;
  const proxy::Hops hops =
      proxy::hops_named_by(sip::uri_of(sip::take_value(rest)), request_.call, node_, decision_.unknown_name);
  if (hops.empty()) {
    decision_.findings.push(Counter::route_names_unresolved);
    return false;
  }
  forwarding_.hop = hops[0];
  role::add_routes(service_route, forwarding_.hop_routes);
  return true;
}

// 5.2.6.3; 5.2.10.3 for the 403
void Originating::ordinary(const Recognition& recognition) {
  const Registration* registration = caller_.registered.normal;
  if (registration == nullptr && caller_.registered.emergency != nullptr) {
    return decision_.refuse(403, "Emergency Registration Only", Counter::rejected_forbidden,
                            "an emergency registration serves only emergency requests");
  }
  if (!admit_ordinary(request_, caller_, policy(), decision_) || !supports_proxy_require()) return;
  forwarding_.own.reg_event = request_.is(sip::Method::subscribe) && role::has_event(request_.message, "reg");
  decision_.verdict = request_.has_to_tag() ? Verdict::in_dialog : Verdict::ordinary;
  forwarding_.needs_state = recognition.listed_elsewhere;
  forwarding_.own.record_route = !request_.has_to_tag() && creates_dialog(request_.message.method());
  assert_identity(registration, false);
  const bool to_scscf = registration != nullptr && follow_service_route(*registration);
  if (!request_.has_to_tag()) add_charging_vector(to_scscf);
  if (to_scscf) return decision_.because("a registered caller's request goes along its Service-Route");
  to_ordinary_pool(registration != nullptr ? registration->texts().service_route : "");
}

// 5.2.2.1
void Originating::registration() {
  forwarding_.own.marks.emergency = asks_emergency_registration(request_.message);
  if (forwarding_.own.marks.emergency) {
    decision_.because("a REGISTER with \"sos\" has emergency priority");
  } else if (!supports_proxy_require()) {
    return;
  }
  forwarding_.own.path = true;
  forwarding_.own.emergency_path = forwarding_.own.marks.emergency && !adds_normal_contact(request_.message);
  add_charging_vector(true);
  if (!caller_.privileged) forwarding_.edits.drop.add(HeaderId::path);
  forwarding_.edits.add.push({HeaderId::require, "path"});
  forwarding_.edits.add.push({HeaderId::p_visited_network_id, node_.snapshot->config().domain});
  to_ordinary_pool("");
  if (!forwarding_.own.marks.emergency || !decision_.forwards()) return;
  decision_.because("it fails over within that pool");
  forwarding_.hop.reset();
  forwarding_.hop_routes = {};
  forwarding_.route = &node_.snapshot->registration_route();
  forwarding_.needs_state = true;
}

// RFC 3261 16.3 step 5. An emergency request is never refused over this.
bool Originating::supports_proxy_require() {
  auto tags = request_.message.values(HeaderId::proxy_require);
  for (std::string_view tag = tags.next(); !tag.empty() && !request_.is_ack_or_cancel(); tag = tags.next()) {
    if (text::equals_any_case(tag, "sec-agree")) continue;
    decision_.refuse(420, "Bad Extension", Counter::rejected_bad_extension,
                     "Proxy-Require names an extension that we lack");
    decision_.reply.headers = decision_.scratch.make(
        [&](auto& out) { out << "Unsupported: " << text::before<'\r'>(tag.substr(0, 64)) << "\r\n"; });
    return false;
  }
  return true;
}

// If we cannot reach a Service-Route ourselves, the pool's member is asked to.
void Originating::to_ordinary_pool(std::string_view service_route) {
  decision_.pool = node_.snapshot->ordinary_pool();
  if (decision_.pool == nullptr)
    return decision_.refuse(403, "Forbidden", Counter::rejected_forbidden, "there is no ordinary_pool");
  const routing::Member* member = failover::select(*decision_.pool, {request_.call, request_.now});
  if (member == nullptr) {
    return decision_.refuse(503, "Service Unavailable", Counter::rejected_no_route,
                            "no member of the ordinary pool has an address");
  }
  forwarding_.hop = member->flow;
  forwarding_.hop_routes.push(member->route);
  role::add_routes(service_route, forwarding_.hop_routes);
  decision_.because("it goes to the ordinary pool");
}

}  // namespace sos::pcscf
