#include "dataplane/engine/ecscf/ecscf.h"

#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {

using proxy::Incoming;
using role::Recognition;
using role::Verdict;
using sip::HeaderId;
using sip::Method;

Ecscf::Ecscf(proxy::Context& context, const config::Tables& sizes)
    : context_(context), locator_(context), dialogs_(context, sizes.dialogs) {}

void Ecscf::decide(const Incoming& request, const proxy::RouteSet& routes, Decision& decision) {
  pending_ = {};
  scratch_.clear();
  dialogs_.prefetch(request.call);
  decision.forwarding.request_uri = routes.request_uri;
  if (request.has_to_tag() && routes.token && routes.token->core) return in_dialog(request, routes, decision);

  const auto all_lists = [] { return routing::ListScope{.all = true}; };
  const Recognition recognition =
      request.is(Method::register_)
          ? Recognition{}
          : role::recognise(routes.request_uri, context_.snapshot, context_.worker, all_lists, decision);
  const bool may_be_new = !request.has_to_tag() || request.is(Method::invite) || request.follows();
  if (recognition.kind != Recognition::Kind::ordinary && may_be_new)
    return new_call(request, recognition, decision);
  if (routes.forged) return role::refuse_forgery(decision);
  if (request.has_to_tag())
    return decision.refuse(481, "Call/Transaction Does Not Exist", Counter::rejected_no_route,
                           "it has a To tag but no token of ours");

  // A P-CSCF may know us by a name.
  const sip::Uri target = sip::parse_uri(routes.request_uri).value_or(sip::Uri{});
  if (request.is(Method::options) && target.is_sip() &&
      (target.user.empty() || context_.listeners.is_ours(target)))
    return role::answer_ping(context_, decision);
  decision.refuse(403, "Forbidden", Counter::rejected_forbidden, "an E-CSCF takes only emergency requests");
}

// 5.11.2
void Ecscf::new_call(const Incoming& request, const Recognition& recognition, Decision& decision) {
  proxy::Forwarding& forwarding = decision.forwarding;
  forwarding.stamp.marks = {
      .emergency = recognition.kind == Recognition::Kind::emergency, .new_call = true, .external = true};
  const routing::Route* route = request.follows() ? route_of_followed(request, decision.service)
                                                  : locator_.route_for(request.message, decision);
  if (route == nullptr)
    return decision.refuse(404, "Not Found", Counter::rejected_no_route, "no route names this test service");

  decision.verdict = Verdict::emergency;
  decision.pool = route->lrf != nullptr ? route->lrf : route->pool;
  forwarding.route = route;
  if (decision.repaired_urn) forwarding.request_uri = decision.service;
  forwarding.service = decision.service;
  forwarding.stamp.record_route = true;
  forwarding.edits.drop.add(role::charging_headers);
  role::remove_3gpp_body(request.message, forwarding.edits);

  if (route->lrf != nullptr)
    decision.because("an LRF says where it goes; without an answer it goes to the fallback_pool");
  if (!route->lost.empty())
    decision.because(
        forwarding.location.empty()
            ? "there is no PIDF-LO to ask the LoST server about, so it goes to the fallback_pool"
            : "a LoST server says where it goes; without an answer it goes to the fallback_pool");
  if (route->via != nullptr) decision.because("the route leads through an IBCF");
  if (!request.follows()) pending_ = {Pending::Kind::new_call, nullptr, route->area ? *route->area + 1 : 0};
}

// A CANCEL or ACK that finds no transaction has no location either, and must go where its INVITE went.
const routing::Route* Ecscf::route_of_followed(const Incoming& request, std::string_view service) const {
  const Dialog* dialog = dialog_of(request.call, request.message.first(HeaderId::from));
  const bool has_area =
      dialog != nullptr && dialog->area > 0 && dialog->area <= context_.snapshot->config().areas.size();
  const routing::Route* route = has_area ? context_.snapshot->route_for(service, dialog->area - 1) : nullptr;
  return route != nullptr ? route : context_.snapshot->route_for(service);
}

void Ecscf::commit(const Incoming& request, Decision& decision) {
  if (pending_.kind == Pending::Kind::new_call) return begin_dialog(request, decision);
  if (pending_.kind == Pending::Kind::from_caller && request.message.method_text() == "PUBLISH")
    record_location(request, pending_.dialog);
  if (pending_.dialog != nullptr && !request.follows()) follow_request(request, *pending_.dialog, decision);
}

// Steps 3 to 5, 8 and 9. A request that makes no dialog has an entry too, for the sake of its response.
void Ecscf::begin_dialog(const Incoming& request, Decision& decision) {
  const sip::Message& message = request.message;
  proxy::Forwarding& forwarding = decision.forwarding;
  DialogTexts texts{.call_id = request.envelope.call_id,
                    .caller = message.first(HeaderId::from),
                    .caller_contact = sip::uri_text_of(message.values(HeaderId::contact).next()),
                    .charging_vector = message.first(HeaderId::p_charging_vector),
                    .charging_addresses = message.first(HeaderId::p_charging_function_addresses),
                    .number = context_.snapshot->number_for(decision.service)};
  texts.caller_routes = scratch_.make([&](auto& out) {
    auto values = message.values(HeaderId::record_route);
    const char* separator = "";
    for (std::string_view value = values.next(); !value.empty(); value = values.next())
      out << std::exchange(separator, ", ") << value;
  });

  const std::string_view received =
      !texts.charging_vector.empty() ? texts.charging_vector : scratch_.make([&](auto& out) {
        (out << "icid-value=").hex(request.transaction).hex(request.call);
      });
  const std::string_view vector =
      vector_for_interconnect(received, context_.snapshot->config().domain, scratch_);
  forwarding.inner_headers = scratch_.make([&](auto& out) {
    out << "P-Charging-Vector: " << vector << "\r\n";
    if (!texts.charging_addresses.empty())
      out << "P-Charging-Function-Addresses: " << texts.charging_addresses << "\r\n";
  });
  forwarding.stamp.dialog_hop = caller_hop_of(request);

  DialogState state{.emergency = forwarding.stamp.marks.emergency,
                    .call = request.call,
                    .caller_hop = forwarding.stamp.dialog_hop,
                    .caller_cseq = request.envelope.cseq};
  if (request.is(Method::invite)) {
    state.phone_tells_location = offers_location(message);
    ask_for_session_timer(message, context_.snapshot->policy().session_expires_s, state, forwarding.edits,
                          scratch_);
  }

  // A late copy of the INVITE must not take the place of the call that it set up.
  Dialog* old = dialog_of(request.call, texts.caller);
  if (old != nullptr && old->phase == Dialog::Phase::confirmed) return;
  if (old != nullptr) dialogs_.erase(*old);
  if (Dialog* dialog =
          dialogs_.add(state, texts, request.now + 2 * forwarding.route->pool->config->timers.ring)) {
    dialog->transaction = request.transaction;
    dialog->area = pending_.area;
  }
}

// The last proxy that stays in the dialog, else the sender.
Flow Ecscf::caller_hop_of(const Incoming& request) {
  const Flow sender = role::way_back(request, context_.listeners);
  const std::string_view record_route = request.message.values(HeaderId::record_route).next();
  std::optional<Flow> hop =
      record_route.empty() ? std::nullopt : proxy::hop_named_by(sip::uri_of(record_route), context_);
  if (!hop) return sender;
  const Flow by_the_same_listener{hop->remote, sender.listener, hop->transport};
  return context_.listeners.can_carry(by_the_same_listener) ? by_the_same_listener : *hop;
}

// `caller` is the value of From or To that has the caller's tag.
Dialog* Ecscf::dialog_of(uint64_t call, std::string_view caller) const {
  return dialogs_.find(
      call, [&](const Dialog& dialog) { return sip::tag_of(dialog.texts().caller) == sip::tag_of(caller); });
}

// A 480 makes the P-CSCF try its next E-CSCF.
proxy::Reply Ecscf::give_up(const Flow& /*caller*/, const sip::Via& /*via*/, std::string_view /*service*/) {
  return {480, "Temporarily Unavailable"};
}

void Ecscf::on_ended(const proxy::Origin& origin) {
  const auto is_its = [&](const Dialog& dialog) {
    return dialog.transaction == origin.transaction && dialog.phase == Dialog::Phase::early;
  };
  if (Dialog* dialog = dialogs_.find(origin.call, is_its)) dialogs_.erase(*dialog);
}

}  // namespace sos::ecscf
