#include "dataplane/engine/ecscf/notifier.h"

#include <algorithm>
#include <charconv>

#include "dataplane/engine/proxy/own_headers.h"
#include "dataplane/engine/role/role.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

using proxy::Incoming;
using role::Decision;
using sip::HeaderId;
using Told = Subscription::Told;

// Our Contact has this user part, followed by the call's digest. So a refresh finds the call's worker.
constexpr std::string_view user_prefix = "dialog-";

std::string_view event_parameter(const Incoming& request, std::string_view name) {
  return sip::find_parameter(request.message.first(HeaderId::event), name).value_or("");
}

uint32_t granted_seconds(const sip::Message& request) {
  return std::min(Notifier::longest_s,
                  text::to_number(request.first(HeaderId::expires)).value_or(Notifier::longest_s));
}

proxy::OwnUri contact_for(uint64_t call, const Flow& flow, const routing::Listeners& listeners) {
  text::Buffer<32> user;
  return proxy::own_uri(listeners, flow, (user << user_prefix).hex(call).view(), "");
}

// Any byte but a letter, a digit or a harmless sign becomes a character reference, so the text stays text.
template <size_t Capacity>
void write_attribute(std::string_view name, std::string_view value, text::Buffer<Capacity>& out) {
  if (value.empty()) return;
  out.append(' ', name, "=\"");
  for (const char c : value) {
    const bool is_plain = c > ' ' && c < 0x7F && c != '"' && c != '&' && c != '<' && c != '>';
    is_plain ? out << c : (out << "&#").number(std::max<uint8_t>(' ', static_cast<uint8_t>(c))) << ';';
  }
  out << '"';
}

// RFC 4235 4.1, as the caller sees the dialog.
template <size_t Capacity>
void write_dialog_info(const Subscription& subscription, Told state, text::Buffer<Capacity>& out) {
  constexpr std::array<std::string_view, 4> names{"trying", "proceeding", "confirmed", "terminated"};
  const SubscriptionTexts texts = subscription.texts();
  out << "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<dialog-info "
         "xmlns=\"urn:ietf:params:xml:ns:dialog-info\" version=\"";
  out.number(subscription.notifies) << "\" state=\"full\"";
  write_attribute("entity", sip::uri_text_of(texts.notifier), out);
  (out << ">\r\n<dialog id=\"").hex(subscription.call) << '"';
  write_attribute("call-id", texts.watched_call_id, out);
  write_attribute("local-tag", texts.caller_tag, out);
  write_attribute("remote-tag", texts.callee_tag, out);
  out.append(" direction=\"initiator\">\r\n<state>", names[static_cast<size_t>(state)],
             "</state>\r\n</dialog>\r\n</dialog-info>\r\n");
}

}  // namespace

std::optional<uint64_t> watched_call(const Incoming& message) {
  if (!Notifier::takes(message)) return std::nullopt;
  const std::string_view user = sip::read_uri(message.message.request_uri()).user;
  if (user.starts_with(user_prefix)) {
    uint64_t call = 0;
    if (std::from_chars(user.begin() + user_prefix.size(), user.end(), call, 16).ptr == user.end())
      return call;
  }

  // In quotes, a backslash stands before each quote and backslash of the Call-ID.
  const std::string_view written = event_parameter(message, "call-id");
  const std::string_view inner = text::unquote(written);
  if (inner.empty()) return std::nullopt;
  text::Buffer<2048> call_id;
  for (size_t at = 0; at < inner.size(); ++at) {
    if (inner.size() < written.size() && inner[at] == '\\' && at + 1 < inner.size()) ++at;
    call_id << inner[at];
  }
  return proxy::Tokens::call_of(call_id.view());
}

bool Notifier::takes(const Incoming& request) {
  return request.is(sip::Method::subscribe) && role::has_event(request.message, "dialog");
}

bool Notifier::is_lrf(const inet::Address& sender) const {
  return std::ranges::any_of(node_.snapshot->pools(), [&](const routing::Pool& pool) {
    return pool.config->kind == config::Pool::Kind::lrf &&
           std::ranges::any_of(pool.members,
                               [&](const routing::Member& lrf) { return lrf.flow.remote.address == sender; });
  });
}

// We are neither end of the dialog, so the caller's tag is accepted in either parameter.
const Dialog* Notifier::dialog_named_in(const Incoming& request, uint64_t call) const {
  const std::string_view from_tag = text::unquote(event_parameter(request, "from-tag"));
  const std::string_view to_tag = text::unquote(event_parameter(request, "to-tag"));
  return dialogs_.find(call, [&](const Dialog& dialog) {
    const std::string_view caller = sip::tag_of(dialog.texts().caller);
    return (from_tag.empty() && to_tag.empty()) || caller == from_tag || caller == to_tag;
  });
}

void Notifier::decide(const Incoming& request, Decision& decision) const {
  const sip::Message& message = request.message;
  const std::optional<uint64_t> call = watched_call(request);
  const bool is_known =
      call && subscriptions_.find(*call, request.envelope.call_id, message.first(HeaderId::from)) != nullptr;
  if (!is_lrf(request.flow.remote.address))
    return decision.refuse(403, "Forbidden", Counter::rejected_forbidden,
                           "only a member of a pool of LRFs may subscribe to a dialog");
  if (!call && !request.has_to_tag())
    return decision.refuse(403, "Name The Call In Event", Counter::rejected_forbidden,
                           "a subscription must name one call by call-id");
  if (!call || (!is_known && (request.has_to_tag() || dialog_named_in(request, *call) == nullptr)))
    return decision.refuse(481, "Call/Transaction Does Not Exist", Counter::rejected_no_route,
                           "there is no such call or subscription");
  if (!is_known && role::remote_target_of(message).empty())
    return decision.refuse(400, "Missing Contact", Counter::rejected_malformed,
                           "a subscription needs a Contact");
  if (!is_known && !subscriptions_.has_room(*call))
    return decision.refuse(503, "Service Unavailable", Counter::subscriptions_refused,
                           "there is no room for the subscription");

  decision.because("an LRF subscribes to the dialog of a call");
  decision.reply = {200, "OK", decision.scratch.make([&](auto& out) {
                      for (const sip::Header& header : message.headers()) {
                        if (header.id == HeaderId::record_route) out << message.line(header);
                      }
                      out.append("Contact: ", contact_for(*call, request.flow, node_.listeners).view(),
                                 "\r\nExpires: ");
                      out.number(granted_seconds(message)) << "\r\n";
                      if (message.has(HeaderId::p_charging_vector))
                        out.append("P-Charging-Vector: ", message.first(HeaderId::p_charging_vector),
                                   ";term-ioi=\"Type 3 ", node_.snapshot->config().domain, "\"\r\n");
                    })};
}

Subscription* Notifier::add(const Incoming& request, uint64_t call) {
  const Dialog* dialog = dialog_named_in(request, call);
  if (dialog == nullptr) return nullptr;
  role::DialogRoute route;
  role::read_route_to_sender(request.message, route);
  routing::NameKey unknown;
  const Flow hop = by_listener_of(role::way_back(request, node_.listeners),
                                  role::hop_to_sender(request, route, node_, unknown), node_.listeners);
  if (unknown.size() > 0) sink_.want_name(unknown.view());

  role::Scratch scratch;
  const DialogTexts watched = dialog->texts();
  // Our 200 gets the transaction's number as its tag.
  const SubscriptionTexts texts{
      .call_id = request.envelope.call_id,
      .subscriber = request.message.first(HeaderId::from),
      .notifier = scratch.make([&](auto& out) {
        (out << request.message.first(HeaderId::to) << ";tag=").hex(request.transaction);
      }),
      .target = route.target,
      .routes = role::joined(route.routes, scratch),
      .event_id = event_parameter(request, "id"),
      .watched_call_id = watched.call_id,
      .caller_tag = sip::tag_of(watched.caller),
      .callee_tag = sip::tag_of(watched.callee)};
  Subscription* added = subscriptions_.add({.call = call, .hop = hop}, texts, request.now);
  counters_.add(added != nullptr ? Counter::subscriptions_accepted : Counter::subscriptions_refused);
  return added;
}

void Notifier::commit(const Incoming& request) {
  const uint64_t call = watched_call(request).value_or(0);
  Subscription* subscription =
      subscriptions_.find(call, request.envelope.call_id, request.message.first(HeaderId::from));
  if (subscription != nullptr && request.envelope.cseq <= subscription->their_cseq)
    return;  // a retransmission
  if (subscription == nullptr) subscription = add(request, call);
  if (subscription == nullptr) return;

  SubscriptionTexts texts = subscription->texts();
  if (const std::string_view target = role::remote_target_of(request.message);
      !target.empty() && target != texts.target) {
    routing::NameKey unknown;
    if (texts.routes.empty())
      subscription->hop = role::hop_to_sender(request, {.target = target}, node_, unknown);
    texts.target = target;
    subscriptions_.rewrite(*subscription, texts);
  }
  subscription->their_cseq = request.envelope.cseq;
  subscription->expires = request.now + std::chrono::seconds(granted_seconds(request.message));
  subscription->told = Told::nothing;  // each SUBSCRIBE gets a NOTIFY
  subscriptions_.on_changed(*subscription, request.now);
}

void Notifier::on_timer(TimePoint now) {
  for (int count = 0; count < 64; ++count) {
    Subscription* due = subscriptions_.due(now);
    if (due == nullptr) return;
    look_at(*due, now);
  }
}

void Notifier::look_at(Subscription& subscription, TimePoint now) {
  SubscriptionTexts texts = subscription.texts();
  const Dialog* dialog = dialogs_.find(subscription.call, [&](const Dialog& each) {
    return sip::tag_of(each.texts().caller) == texts.caller_tag;
  });
  Told state = Told::terminated;
  if (dialog != nullptr && dialog->phase == Dialog::Phase::early) state = Told::proceeding;
  // An LRF frees its key for good when it hears of the end, and a BYE may yet be refused.
  if (dialog != nullptr &&
      (dialog->phase == Dialog::Phase::confirmed || dialog->second.is_live || dialog->bye != 0))
    state = Told::confirmed;
  if (dialog != nullptr && texts.callee_tag != sip::tag_of(dialog->texts().callee)) {
    texts.callee_tag = sip::tag_of(dialog->texts().callee);
    subscriptions_.rewrite(subscription, texts);
  }

  const bool is_last = state == Told::terminated || subscription.expires <= now;
  if (state == subscription.told && !is_last)
    return subscriptions_.on_changed(subscription, subscription.expires);
  const bool sent = notify(subscription, state, is_last, now);
  if (sent ? is_last : subscription.expires <= now) return subscriptions_.erase(subscription);
  if (sent) {
    subscription.told = state;
    ++subscription.notifies;
  }
  // Without room for its transaction, the NOTIFY is tried again.
  subscriptions_.on_changed(subscription, sent ? subscription.expires : now + std::chrono::seconds(1));
}

bool Notifier::notify(const Subscription& subscription, Told state, bool is_last, TimePoint now) {
  const SubscriptionTexts texts = subscription.texts();
  failover::Forwarding forwarding{.request_uri = texts.target, .hop = subscription.hop};
  role::add_routes(texts.routes, forwarding.hop_routes);
  forwarding.own.marks = {.own = true};

  role::Scratch scratch;
  const std::string_view body = scratch.make([&](auto& out) { write_dialog_info(subscription, state, out); });
  const std::string_view rest = scratch.make([&](auto& out) {
    out.append("Max-Forwards: 70\r\nFrom: ", texts.notifier, "\r\nTo: ", texts.subscriber,
               "\r\nCall-ID: ", texts.call_id, "\r\nCSeq: ");
    out.number(subscription.notifies + 1)
        .append(" NOTIFY\r\nContact: ",
                contact_for(subscription.call, subscription.hop, node_.listeners).view());
    out << "\r\nEvent: dialog" << (texts.event_id.empty() ? "" : ";id=") << texts.event_id
        << "\r\nSubscription-State: ";
    if (is_last) {
      out << "terminated;reason=" << (state == Told::terminated ? "noresource" : "timeout");
    } else {
      (out << "active;expires=")
          .number(static_cast<uint64_t>(
              std::chrono::ceil<std::chrono::seconds>(subscription.expires - now).count()));
    }
    (out << "\r\nContent-Type: application/dialog-info+xml\r\nContent-Length: ").number(body.size())
        << "\r\n\r\n"
        << body;
  });
  return !rest.empty() &&
         stateful_.originate("NOTIFY", forwarding, rest, subscription.call, subscription.call, user_, now);
}

}  // namespace sos::ecscf
