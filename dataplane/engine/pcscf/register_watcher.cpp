#include "dataplane/engine/pcscf/register_watcher.h"

#include <algorithm>
#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/sip/name_address.h"
#include "parsers/text/search.h"

namespace sos::pcscf {
namespace {

using sip::HeaderId;

constexpr uint32_t default_expiry_s = 3600;  // RFC 3261 10.2.1.1

size_t ring_size(const Registrations& registrations, size_t share) {
  return std::clamp<size_t>(registrations.capacity() / share, 16, 65536);
}

// The parameters of a Contact that decide which binding it is, and for how long.
struct BindingParameters {
  std::optional<uint32_t> reg_id, expires;
  std::string_view instance;
};

BindingParameters binding_parameters(std::string_view parameters) {
  BindingParameters binding;
  for (size_t at = text::find_any<';'>(parameters); at < parameters.size();) {
    const sip::Parameter parameter = sip::read_parameter<';'>(parameters, at);
    if (text::equals_any_case(parameter.name, "reg-id")) binding.reg_id = text::to_number(parameter.value);
    if (text::equals_any_case(parameter.name, "expires")) binding.expires = text::to_number(parameter.value);
    if (text::equals_any_case(parameter.name, "+sip.instance")) binding.instance = parameter.value;
  }
  return binding;
}

std::string_view parameters_of(std::string_view contact) {
  return sip::parse_name_address(contact).value_or(sip::NameAddress{}).parameters;
}

uint32_t expiry_of(const sip::Message& message, const BindingParameters& binding, uint32_t fallback) {
  return binding.expires.value_or(text::to_number(message.first(HeaderId::expires)).value_or(fallback));
}

template <size_t Capacity>
void add_word(std::string_view uri, text::Buffer<Capacity>& words) {
  if (is_plain_uri(uri) && words.size() + 1 + uri.size() <= Capacity)
    words << (words.size() > 0 ? " " : "") << uri;
}

const routing::Member* ordinary_member_at(const Flow& flow, const routing::Snapshot* snapshot) {
  const routing::Pool* pool = snapshot != nullptr ? snapshot->ordinary_pool() : nullptr;
  if (pool == nullptr) return nullptr;
  const routing::Member* found = nullptr;
  for (const routing::Member& member : pool->members) {
    if (member.flow.remote != flow.remote) continue;
    if (member.flow.transport == flow.transport) return &member;
    if (found == nullptr) found = &member;
  }
  return found;
}

}  // namespace

bool asks_emergency_registration(const sip::Message& request) {
  if (!text::contains_word<'s', 'o', 's'>(request.bytes(), "sos")) return false;
  auto contacts = request.values(HeaderId::contact);
  for (std::string_view contact = contacts.next(); !contact.empty(); contact = contacts.next()) {
    if (sip::uri_of(contact).has("sos")) return true;
  }
  return false;
}

bool adds_normal_contact(const sip::Message& request) {
  auto contacts = request.values(HeaderId::contact);
  for (std::string_view contact = contacts.next(); !contact.empty(); contact = contacts.next()) {
    if (!sip::uri_of(contact).has("sos") &&
        expiry_of(request, binding_parameters(parameters_of(contact)), default_expiry_s) != 0)
      return true;
  }
  return false;
}

RegisterWatcher::RegisterWatcher(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                                 Registrations& registrations, Agreements& agreements,
                                 PhoneFollower& follower)
    : node_(node),
      sink_(sink),
      counters_(counters),
      registrations_(registrations),
      agreements_(agreements),
      follower_(follower),
      normal_{tables::LargeVector<PendingRegister>(ring_size(registrations, 4))},
      emergency_{tables::LargeVector<PendingRegister>(ring_size(registrations, 16))},
      by_transaction_(normal_.entries.size() + emergency_.entries.size()) {}

void RegisterWatcher::on_request(const proxy::Incoming& request, const Flow& core,
                                 const failover::OwnHeaders& own, const std::optional<ipsec::Offer>& offer) {
  const bool sos = own.marks.emergency;
  const sip::Message& message = request.message;
  if (!message.has(HeaderId::contact) || by_transaction_.find(request.transaction) != nullptr) return;

  Ring& ring = sos ? emergency_ : normal_;
  PendingRegister& pending = ring.entries[ring.next];
  if (++ring.next == ring.entries.size()) ring.next = 0;
  by_transaction_.prefetch(ring.entries[ring.next].by_transaction.key);
  tables::prefetch(&ring.entries[ring.next + 1 < ring.entries.size() ? ring.next + 1 : 0], sizeof pending);
  if (pending.in_use) {
    forget(pending);
    counters_.add(Counter::registers_forgotten);
  }

  pending = {.binding = {.flow = request.flow,
                         .core = core,
                         .user = registrations_.user_digest(sip::uri_text_of(message.first(HeaderId::to))),
                         .sent_by = registrations_.sent_by_digest(request.flow, request.envelope.via),
                         .sos_path = own.emergency_path,
                         .signer = node_.tokens.signer()},
             .offer = offer,
             .requested = request.now,
             .in_use = true};
  if (request.listening_flow() != request.flow) pending.binding.listening_port = request.reply_to.remote.port;
  auto contacts = message.values(HeaderId::contact);
  for (std::string_view contact = contacts.next(); !contact.empty(); contact = contacts.next()) {
    const sip::NameAddress address = sip::parse_name_address(contact).value_or(sip::NameAddress{});
    const auto uri = sip::parse_uri(address.uri);
    pending.remove_all = pending.remove_all || contact == "*";
    if (!uri || uri->host.empty()) continue;
    const BindingParameters binding = binding_parameters(address.parameters);
    if (pending.contacts.empty()) pending.binding.device = Device::of(request.envelope.via, binding.instance);
    pending.contacts.push({registrations_.contact_digest(*uri), binding.reg_id.value_or(0),
                           expiry_of(message, binding, default_expiry_s), sos && uri->has("sos")});
  }
  by_transaction_.insert(pending, request.transaction);
}

void RegisterWatcher::on_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                                  proxy::Edits& edits, role::Scratch& scratch) {
  const uint16_t status = response.message.status();
  PendingRegister* pending = status >= 200 ? by_transaction_.find(token.transaction) : nullptr;
  if (status == 401 && node_.listeners[token.reply_to.listener].ipsec) {
    agreements_.on_challenge(response, pending != nullptr ? pending->binding.flow : token.reply_to,
                             token.transaction, pending != nullptr ? pending->offer : std::nullopt, edits,
                             scratch);
  }
  if (pending == nullptr) return;
  if (token.marks.emergency) {
    if (failover::fails_registration_over(status)) return;  // the next member may yet accept it
    const routing::Member* member = ordinary_member_at(response.flow, node_.snapshot);
    pending->binding.core = member != nullptr ? member->flow : response.flow;
    const inet::Address& phone = pending->binding.flow.remote.address;
    if ((status == 401 || status == 407) && member != nullptr)
      challenges_[phone.hash() % challenges_.size()] = {phone, member->id};
  }
  if (status < 300) on_success(response, *pending);
  // After a 423 the phone asks again for a longer time, on the same association.
  if (status >= 300 && status != 423) agreements_.on_refused(pending->binding.flow, response.now);
  forget(*pending);
}

void RegisterWatcher::on_given_up(uint64_t transaction) {
  if (PendingRegister* pending = by_transaction_.find(transaction)) forget(*pending);
}

void RegisterWatcher::on_success(const proxy::Incoming& response, const PendingRegister& pending) {
  const Flow& flow = pending.binding.flow;
  if (flow.is_protected()) agreements_.on_accepted(flow, response.now);
  if (pending.remove_all) registrations_.remove(pending.binding, true);
  TimePoint granted_until;
  for (const AskedContact& asked : pending.contacts)
    granted_until = std::max(granted_until, learn(response, pending, asked));
  if (flow.is_protected()) agreements_.on_registered(flow, granted_until, response.now);
}

// The 2xx may list the same address twice, with and without `sos`, or once for each reg-id.
std::string_view RegisterWatcher::own_contact(const sip::Message& response, const AskedContact& asked) const {
  std::string_view without_sos;
  auto contacts = response.values(HeaderId::contact);
  for (std::string_view contact = contacts.next(); !contact.empty(); contact = contacts.next()) {
    const sip::Uri uri = sip::uri_of(contact);
    if (registrations_.contact_digest(uri) != asked.address ||
        binding_parameters(parameters_of(contact)).reg_id.value_or(asked.reg_id) != asked.reg_id)
      continue;
    if (uri.has("sos") == asked.sos) return contact;
    if (asked.sos) without_sos = contact;  // a registrar that does not know `sos` makes a normal registration
  }
  return without_sos;
}

TimePoint RegisterWatcher::learn(const proxy::Incoming& response, const PendingRegister& pending,
                                 const AskedContact& asked) {
  const sip::Message& message = response.message;
  Binding binding = pending.binding;
  binding.contact = asked.address + asked.reg_id;
  binding.emergency = asked.sos;
  const std::string_view contact = asked.seconds == 0 ? "" : own_contact(message, asked);
  const uint32_t seconds =
      contact.empty() ? 0 : expiry_of(message, binding_parameters(parameters_of(contact)), asked.seconds);
  if (seconds == 0) {
    registrations_.remove(binding, false);
    return response.now;
  }
  binding.emergency = sip::uri_of(contact).has("sos");
  binding.expires = response.now + std::chrono::seconds(seconds);

  // A set that is too long loses its last identities, not its default one.
  const std::string_view address_of_record = sip::uri_text_of(message.first(HeaderId::to));
  text::Buffer<4096> identities;
  auto associated = message.values(HeaderId::p_associated_uri);
  for (std::string_view value = associated.next(); !value.empty(); value = associated.next()) {
    add_word(sip::uri_text_of(value), identities);
  }
  if (identities.size() == 0) add_word(address_of_record, identities);

  text::Buffer<2048> service_route;
  auto routes = message.values(HeaderId::service_route);
  for (std::string_view value = routes.next(); !value.empty(); value = routes.next()) {
    if (service_route.size() == 0)
      proxy::look_up_early(sip::uri_of(value), node_, sink_);  // so that DNS is asked before the first call
    service_route << (service_route.size() > 0 ? ", " : "") << value;
  }

  text::Buffer<512> gruus;
  const std::string_view parameters = parameters_of(contact);
  for (const std::string_view kind : {"pub-gruu", "temp-gruu"}) {
    add_word(text::unquote(sip::find_parameter(parameters, kind).value_or("")), gruus);
  }
  registrations_.put(binding, {address_of_record, sip::uri_text_of(contact), identities.view(),
                               service_route.overflowed() ? "" : service_route.view(), gruus.view()});
  follower_.on_registered(binding, pending.requested, response.now);
  return binding.expires;
}

void RegisterWatcher::forget(PendingRegister& pending) {
  by_transaction_.erase(pending);
  pending.in_use = false;
}

}  // namespace sos::pcscf
