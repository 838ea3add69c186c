#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/base/tables/packing.h"

namespace sos::pcscf {
namespace {

constexpr size_t text_bytes_each = 768;  // on average

size_t normal_share(size_t whole) { return whole - std::max<size_t>(1, whole / 16); }

template <class Archive, class Saved>
void registration_fields(Archive& archive, Saved& r) {
  archive(r.flow, r.core, r.user, r.contact, r.sent_by, r.emergency, r.sos_path, r.signer, r.text_ends,
          r.stored);
}

bool is_same_contact(const Binding& a, const Binding& b) {
  return a.user == b.user && a.contact == b.contact && a.emergency == b.emergency;
}

bool has_identity(const Registration& registration, std::string_view uri) {
  const RegistrationTexts texts = registration.texts();
  for (std::string_view rest = texts.identities; !rest.empty();) {
    if (sip::same_party(take_word(rest), uri)) return true;
  }
  return sip::same_party(texts.address_of_record, uri);
}

// Handsets change between UDP and TCP from one request to the next. A connection comes from any port, so it
// is known by the sent-by that it repeats; a datagram must also come from that port.
bool covers_other_flow(const Registration& registration, const Flow& flow, const sip::Via& via) {
  if (registration.flow.is_protected() || flow.is_protected())
    return registration.flow.is_protected() && flow.is_protected();
  if (registration.flow.transport == Transport::tls) return false;
  if (flow.is_stream()) return true;
  return registration.flow.is_stream() && flow.remote.port == (via.port != 0 ? via.port : 5060);
}

uint64_t removal_key(const Binding& binding, bool all_contacts) {
  return inet::mix(inet::mix(binding.sent_by + binding.user) +
                   (all_contacts ? 0 : binding.contact + (binding.emergency ? 1 : 0)));
}

}  // namespace

bool is_plain_uri(std::string_view uri) {
  return sip::parse_uri(uri) && text::all_of(uri, [](char c) { return c > ' ' && c != '<' && c != '>'; });
}

std::string_view take_word(std::string_view& words) {
  const std::string_view word = text::before<' '>(words);
  words = text::from(words, word.size() + 1);
  return word;
}

RegistrationTexts Registration::texts() const {
  return {text::slice(stored, 0, text_ends[0]), text::slice(stored, text_ends[0], text_ends[1]),
          text::slice(stored, text_ends[1], text_ends[2]), text::slice(stored, text_ends[2], text_ends[3]),
          text::from(stored, text_ends[3])};
}

Registrations::Registrations(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                             size_t capacity)
    : node_(node),
      sink_(sink),
      counters_(counters),
      slots_(capacity),
      arena_(capacity * text_bytes_each),
      by_flow_(capacity),
      by_sent_by_(capacity),
      expiry_(capacity) {}

uint64_t Registrations::flow_digest(const Flow& flow) const {
  return node_.tokens.digest({proxy::bytes_of(flow)});
}

// The phone's protected server port stays through a re-authentication, and over UDP and TCP alike.
uint64_t Registrations::protected_digest(const Flow& flow) const {
  return node_.tokens.digest(
      {proxy::bytes_of(Flow{flow.remote, flow.listener, Transport::udp, Flow::accepted})});
}

uint64_t Registrations::user_digest(std::string_view address_of_record) const {
  sip::Normalised user;
  sip::normalise(address_of_record, user);
  return node_.tokens.digest({user.view()});
}

uint64_t Registrations::sent_by_digest(const Flow& flow, const sip::Via& via) const {
  if (flow.is_protected()) return protected_digest(flow);
  const auto port = static_cast<uint16_t>(via.port != 0 ? via.port : 5060);
  return node_.tokens.digest({proxy::bytes_of(inet::Endpoint{flow.remote.address, port}), via.host});
}

uint64_t Registrations::contact_digest(const sip::Uri& contact) const {
  sip::Normalised host;
  if (const auto address = inet::Address::parse(contact.host)) {
    host << proxy::bytes_of(*address);
  } else {
    for (const char c : contact.host) host << text::lower(c);
  }
  const auto port = static_cast<uint16_t>(contact.port != 0 ? contact.port : 5060);
  return node_.tokens.digest({contact.user, host.view(), proxy::bytes_of(port)});
}

// Looks on the binding's flow and under its sent-by, which also finds the flow that a reconnect has replaced.
template <class Doomed>
void Registrations::erase_if(const Binding& binding, Doomed doomed) {
  const auto sweep = [&](const auto& index, uint64_t key) {
    for (Registration* next = index.find(key); next != nullptr;) {
      Registration& registration = *next;
      next = index.next(registration);
      if (doomed(registration)) erase(registration);
    }
  };
  sweep(by_flow_, flow_digest(binding.flow));
  sweep(by_sent_by_, binding.sent_by);
}

void Registrations::remove(const Binding& binding, bool all_contacts) {
  removed_.add(removal_key(binding, all_contacts));
  erase_if(binding, [&](const Registration& old) {
    return all_contacts ? old.user == binding.user : is_same_contact(old, binding);
  });
}

void Registrations::remove_protected(const Flow& flow) {
  erase_if({.flow = flow, .sent_by = protected_digest(flow)}, [](const Registration&) { return true; });
}

TimePoint Registrations::last_expiry_of_protected(const Flow& flow) const {
  TimePoint last;
  for (const Registration* r = by_sent_by_.find(protected_digest(flow)); r != nullptr;
       r = by_sent_by_.next(*r))
    last = std::max(last, r->expires);
  return last;
}

Registered Registrations::find_of_user(uint64_t user, uint64_t sent_by) const {
  const auto newest = [&](bool emergency) {
    return by_sent_by_.find_if(
        sent_by, [&](const Registration& each) { return each.user == user && each.emergency == emergency; });
  };
  return {newest(true), newest(false)};
}

void Registrations::on_connection_closed(const Flow& flow) {
  if (flow.transport == Transport::tls)
    erase_if({flow}, [&](const Registration& old) { return old.flow == flow; });
}

void Registrations::put(const Binding& binding, const RegistrationTexts& texts) {
  joined_.clear();
  std::array<uint16_t, 4> ends{};
  size_t index = 0;
  for (const std::string_view piece :
       {texts.address_of_record, texts.contact, texts.identities, texts.service_route}) {
    ends[index++] = static_cast<uint16_t>((joined_ << piece).size());
  }
  joined_ << texts.gruus;
  erase_if(binding, [&](const Registration& old) { return is_same_contact(old, binding); });
  const Registration* added = joined_.overflowed() ? nullptr : add(binding, joined_.view(), ends);
  counters_.add(added != nullptr ? Counter::registrations_learned : Counter::registrations_refused);
  if (added != nullptr) save(*added, true);
}

Registration* Registrations::add(const Binding& binding, std::string_view texts,
                                 const std::array<uint16_t, 4>& ends) {
  const std::string_view stored = make_room(binding.emergency, texts);
  if (stored.empty()) return nullptr;
  Registration& registration = *slots_.take();
  static_cast<Binding&>(registration) = binding;
  registration.stored = stored;
  registration.text_ends = ends;
  by_flow_.insert(registration, flow_digest(binding.flow));
  by_sent_by_.insert(registration, binding.sent_by);
  expiry_.schedule(registration, binding.expires);
  if (binding.emergency) ++emergency_count_;
  return &registration;
}

void Registrations::save(const Registration& registration, bool alive) {
  if (registration.flow.transport == Transport::tls) return;  // it ends with its connection
  tables::Packer packer;
  if (alive) registration_fields(packer, registration);
  if (alive && registration.listening_port != 0) packer(registration.listening_port);
  const uint64_t key =
      inet::mix(inet::mix(registration.by_flow.key + registration.user) + registration.contact) +
      (registration.emergency ? 16 : 0);
  sink_.save({output::SavedState::Kind::registration, key, registration.flow.remote.address.hash(),
              registration.expires, packer.bytes()});
}

void Registrations::restore(const output::SavedState& state) {
  Registration saved;
  saved.expires = state.expires;
  tables::Unpacker unpacker(state.bytes);
  registration_fields(unpacker, saved);
  if (!unpacker.rest().empty()) unpacker(saved.listening_port);  // it is saved only if it is set
  const auto is_on = [&](const Flow& flow, Side side) {
    return node_.listeners.can_carry(flow) && node_.listeners.side(flow) == side;
  };
  const bool fits = unpacker.is_whole() && is_on(saved.flow, Side::access) && is_on(saved.core, Side::core) &&
                    std::is_sorted(saved.text_ends.begin(), saved.text_ends.end()) &&
                    saved.text_ends.back() <= saved.stored.size() && !saved.stored.empty() &&
                    saved.stored.size() <= longest_texts;
  for (const Registration* r = by_sent_by_.find(saved.sent_by); r != nullptr; r = by_sent_by_.next(*r)) {
    if (is_same_contact(*r, saved)) return;  // the phone has registered again meanwhile
  }
  if (removed_.has(removal_key(saved, false)) || removed_.has(removal_key(saved, true))) return;
  if (!fits || add(saved, saved.stored, saved.text_ends) == nullptr)
    counters_.add(Counter::state_not_restored);
}

// Leaves a slot free and stores `text`, or returns nothing.
std::string_view Registrations::make_room(bool emergency, std::string_view text) {
  if (!emergency) {
    const bool fits = size() < capacity() && size() - emergency_count_ < normal_share(capacity()) &&
                      arena_.used() < normal_share(arena_.capacity());
    return fits ? arena_.store(text) : "";
  }
  do {
    const std::string_view stored = size() < capacity() ? arena_.store(text) : "";
    if (!stored.empty()) return stored;
  } while (evict_normal());
  return "";
}

bool Registrations::evict_normal() {
  if (size() == emergency_count_) return false;
  while (at(eviction_cursor_) == nullptr || slots_[eviction_cursor_].emergency) {
    eviction_cursor_ = (eviction_cursor_ + 1) % capacity();
  }
  erase(slots_[eviction_cursor_]);
  counters_.add(Counter::registrations_evicted);
  return true;
}

void Registrations::erase(Registration& registration) {
  save(registration, false);
  if (registration.emergency) --emergency_count_;
  by_flow_.erase(registration);
  by_sent_by_.erase(registration);
  expiry_.cancel(registration);
  arena_.release(registration.stored);
  slots_.give_back(&registration);
}

Registered Registrations::find(const Flow& flow, const sip::Via& via, std::string_view claimed) const {
  Registered found;
  if (size() == 0) return found;
  const auto consider = [&](const Registration& candidate) {
    const Registration*& chosen = candidate.emergency ? found.emergency : found.normal;
    if (chosen == nullptr || (!has_identity(*chosen, claimed) && has_identity(candidate, claimed)))
      chosen = &candidate;
  };
  for (const Registration* r = by_flow_.find(flow_digest(flow)); r != nullptr; r = by_flow_.next(*r))
    consider(*r);
  for (const Registration* r = by_sent_by_.find(sent_by_digest(flow, via)); r != nullptr;
       r = by_sent_by_.next(*r)) {
    if (r->flow != flow && covers_other_flow(*r, flow, via)) consider(*r);
  }
  // Two users on one flow: the emergency registration of one is nothing to the other.
  if (found.emergency != nullptr && found.normal != nullptr && !has_identity(*found.emergency, claimed) &&
      has_identity(*found.normal, claimed)) {
    found.emergency = nullptr;
  }
  return found;
}

Registered Registrations::find_called(const Flow& flow, std::string_view contact,
                                      std::string_view identity) const {
  const sip::Uri uri = sip::read_uri(contact);
  return find(flow, {.host = uri.host, .port = uri.port}, identity);
}

void Registrations::on_timer(TimePoint now) {
  // A few at a time: many phones that registered together must not hold up a worker together.
  for (int count = 0; count < 64; ++count) {
    Registration* expired = expiry_.due(now);
    if (expired == nullptr) return;
    erase(*expired);
  }
}

}  // namespace sos::pcscf
