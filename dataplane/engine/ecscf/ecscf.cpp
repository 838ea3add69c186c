#include "dataplane/engine/ecscf/ecscf.h"

#include "dataplane/engine/ecscf/headers.h"
#include "dataplane/engine/proxy/own_headers.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

using proxy::Incoming;
using role::Decision;
using role::Recognition;
using sip::Method;

class CallSteering : public role::Steering {
 public:
  Side side_of(const config::Listener& /*listener*/) const override { return Side::core; }
  bool accepts(const proxy::RouteToken& token, const routing::Listeners& /*listeners*/) const override {
    return token.inside_core;
  }
  bool may_relay(Side /*from*/, Side /*to*/) const override { return true; }
  std::optional<uint64_t> affinity(const Incoming& message, const role::OwnTokens& tokens) const override {
    if (tokens.branch && tokens.branch->marks.own)
      return tokens.branch->transaction;  // see StatefulProxy::originate
    if (const auto call = tokens.routes.token ? std::nullopt : watched_call(message)) return call;
    return message.call;
  }
};

}  // namespace

const role::Steering& steering() {
  static const CallSteering instance;
  return instance;
}

Ecscf::Ecscf(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
             failover::StatefulProxy& stateful, const config::Tables& sizes)
    : node_(node),
      locator_(node),
      subscriptions_(node, sink, counters, sizes.dialogs),
      dialogs_(node, sink, counters, subscriptions_, sizes.dialogs),
      targets_(node, sink, counters),
      initial_requests_(node, sink, locator_, dialogs_),
      dialog_requests_(node, sink, counters, locator_, dialogs_),
      responses_(node, sink, counters, dialogs_),
      interventions_(counters, dialogs_, stateful, *this),
      notifier_(node, sink, counters, dialogs_, subscriptions_, stateful, *this) {}

void Ecscf::decide(const Incoming& request, const proxy::RouteSet& routes, Decision& decision) const {
  dialogs_.prefetch(request.call);
  decision.forwarding.request_uri = routes.request_uri;
  const bool calls_again = dialog_requests_.calls_again(request, routes);
  if (routes.token && routes.token->core && request.claims_dialog() && !calls_again)
    return dialog_requests_.decide(request, routes, *routes.token, decision);
  if (!routes.token && Notifier::takes(request)) return notifier_.decide(request, decision);
  if (!routes.forged && request.has_to_tag() && !calls_again &&
      dialog_requests_.decide_without_token(request, decision))
    return;

  const auto all_lists = [&](const routing::Candidates& candidates) {
    return node_.snapshot->lists().best(candidates, {.all = true});
  };
  const Recognition recognition =
      request.is(Method::register_)
          ? Recognition{}
          : role::recognise(routes.request_uri, node_.snapshot, node_.worker, all_lists, decision);
  const bool may_be_new = !request.has_to_tag() || request.is(Method::invite) || request.is_ack_or_cancel();
  if (recognition.kind != Recognition::Kind::ordinary && may_be_new)
    return initial_requests_.decide(request, recognition, decision);
  if (routes.forged) return role::refuse_forgery(decision);
  if (request.has_to_tag())
    return decision.refuse(481, "Call/Transaction Does Not Exist", Counter::rejected_no_route,
                           "it has a To tag but no token of ours");

  // A P-CSCF may probe us by a host name. So any OPTIONS without a user part counts as a ping.
  const sip::Uri target = sip::read_uri(routes.request_uri);
  if (request.is(Method::options) && target.is_sip() &&
      (target.user.empty() || node_.listeners.is_ours(target)))
    return role::answer_ping(node_, decision);
  decision.refuse(403, "Forbidden", Counter::rejected_forbidden, "an E-CSCF takes only emergency requests");
}

void Ecscf::commit(const Incoming& request, Decision& decision) {
  if (decision.verdict == role::Verdict::in_dialog) return dialog_requests_.commit(request, decision);
  if (decision.verdict == role::Verdict::ordinary && Notifier::takes(request))
    return notifier_.commit(request);
  if (decision.verdict == role::Verdict::emergency && !request.is_ack_or_cancel())
    initial_requests_.commit(request, decision);
}

// 5.11.2: we stay in the dialog, and the charging headers go to every next hop but a PSAP.
void Ecscf::write_headers(const failover::Origin& origin, std::string_view charging_lines,
                          const failover::Target& target, sip::MessageBuffer& out) const {
  if (origin.own.record_route) {
    const proxy::RouteToken route{.marks = {.emergency = origin.own.marks.emergency,
                                            .external = true,
                                            .next_hop_external = target.external},
                                  .phone = origin.own.dialog_hop,
                                  .core = target.flow,
                                  .inside_core = true,
                                  .is_sealed = true};
    const proxy::TokenText token = node_.tokens.write(route, origin.call);
    text::Buffer<16> callee_side;
    callee_side << ";lr;" << callee_side_parameter;
    out << "Record-Route: "
        << proxy::own_uri(node_.listeners, target.flow, token.view(), callee_side.view()).view() << "\r\n";
    out << "Record-Route: "
        << proxy::own_uri(node_.listeners, origin.source, token.view(),
                          role::sealed_parameters(origin.transaction).view())
               .view()
        << "\r\n";
  }
  if (target.redirect_server) {
    write_with_type_3_ioi(charging_lines, out);
  } else if (!target.external) {
    out << charging_lines;
  }
}

// A 480 makes the P-CSCF try its next E-CSCF.
proxy::Reply Ecscf::give_up(const Flow& /*caller*/, const sip::Via& /*via*/, std::string_view /*service*/) {
  return {480, "Temporarily Unavailable"};
}

uint64_t Ecscf::caller_of(const failover::Origin& /*origin*/, const sip::Message& request) const {
  return proxy::Tokens::call_of(caller_named_in(request));
}

// A PSAP's 2xx may cross our CANCEL, and the call that it sets up needs the entry.
void Ecscf::on_ended(const failover::Origin& origin, bool may_yet_be_answered, TimePoint now) {
  Dialog* dialog = dialogs_.early(origin.call, origin.transaction);
  if (dialog == nullptr) return;
  may_yet_be_answered ? dialogs_.on_changed(*dialog, now + proxy::transaction_timeout)
                      : dialogs_.erase(*dialog);
}

void Ecscf::save_pending(const failover::Origin& origin, tables::Packer& out) const {
  if (const Dialog* dialog = dialogs_.early(origin.call, origin.transaction)) Dialogs::pack(*dialog, out);
}

void Ecscf::resume_pending(const failover::Origin& origin, const routing::Route* route,
                           std::string_view saved, TimePoint now) {
  Dialog* dialog = saved.empty()
                       ? nullptr
                       : dialogs_.restore(saved, Dialog::Phase::early, now + 2 * config::Timers{}.ring);
  if (dialog == nullptr) return;
  dialog->transaction = origin.transaction;
  if (route != nullptr) dialog->area = route->area;
}

void Ecscf::on_timer(TimePoint now) {
  dialogs_.on_timer(now);
  notifier_.on_timer(now);
}

bool Ecscf::save_again(size_t begin, size_t end) {
  const bool more_subscriptions = role::save_slots_again(subscriptions_, begin, end);
  return role::save_slots_again(dialogs_, begin, end) || more_subscriptions;
}

void Ecscf::restore(const output::SavedState& state, TimePoint started) {
  if (state.kind == output::SavedState::Kind::subscription) subscriptions_.restore(state, started);
  if (state.kind == output::SavedState::Kind::dialog)
    dialogs_.restore(state.bytes, Dialog::Phase::confirmed, state.expires);
}

}  // namespace sos::ecscf
