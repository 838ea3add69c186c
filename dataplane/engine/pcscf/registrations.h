// Who is registered on which flow (TS 24.229 5.2.2). One worker owns each table.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/recent_keys.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/pcscf/device.h"
#include "dataplane/engine/proxy/local_node.h"
#include "parsers/sip/uri.h"
#include "parsers/sip/via.h"

namespace sos::pcscf {

// The fixed-size part of a registration.
struct Binding {
  Flow flow;
  Flow core;             // the hop that its REGISTER took; with `flow` and `sos_path` it gives the Path URI
  uint64_t user = 0;     // digests: of the address of record,
  uint64_t contact = 0;  // of the Contact's user, host, port and reg-id,
  uint64_t sent_by = 0;  // and of the source address with the Via's sent-by
  bool emergency = false;
  bool sos_path = false;  // its Path is marked as emergency
  uint32_t signer = 0;    // of its Path's token
  TimePoint expires;
  Device device;  // it is not saved, and so unknown after a restart
  // Set if the phone receives datagrams at another port than it sends from. It has no part in its identity.
  uint16_t listening_port = 0;

  Flow listening_flow() const {
    Flow listening = flow;
    if (listening_port != 0) listening.remote.port = listening_port;
    return listening;
  }
};

struct RegistrationTexts {
  std::string_view address_of_record;
  std::string_view contact;
  std::string_view identities;     // URIs between spaces, the default one first
  std::string_view service_route;  // as a header's value
  std::string_view gruus;          // URIs between spaces
};

struct Registration : Binding {
  RegistrationTexts texts() const;

  // Only Registrations uses these.
  std::string_view stored;
  std::array<uint16_t, 4> text_ends{};
  tables::HashLink<Registration> by_flow;
  tables::HashLink<Registration> by_sent_by;
  uint32_t heap_position = tables::not_scheduled;
};

// The registrations that a request belongs to. A phone may hold both kinds at once.
struct Registered {
  const Registration* emergency = nullptr;
  const Registration* normal = nullptr;

  // The one that an emergency request goes by.
  const Registration* for_emergency() const { return emergency != nullptr ? emergency : normal; }
};

// An identity goes between the brackets of a header that we vouch for, and between spaces in the table.
bool is_plain_uri(std::string_view uri);

// Takes the first word off `words`.
std::string_view take_word(std::string_view& words);

// Bounded. Normal registrations may fill all but a sixteenth, and give way when emergency ones need more.
class Registrations {
 public:
  static constexpr size_t longest_texts = 8192;

  Registrations(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t capacity);

  uint64_t user_digest(std::string_view address_of_record) const;
  uint64_t sent_by_digest(const Flow& flow, const sip::Via& via) const;
  // Of its user, host and port. Registrars add and reorder parameters, so those do not count.
  uint64_t contact_digest(const sip::Uri& contact) const;

  // Adds or refreshes. `texts` may point into the one that it replaces.
  void put(const Binding& binding, const RegistrationTexts& texts);
  // Removes the one that `binding` would replace; with `all_contacts`, all of that user on its flow.
  void remove(const Binding& binding, bool all_contacts);
  // These two concern all registrations that were made over IPsec with the phone's server port in `flow`.
  void remove_protected(const Flow& flow);
  TimePoint last_expiry_of_protected(const Flow& flow) const;
  // A registration made over TLS ends with its connection.
  void on_connection_closed(const Flow& flow);

  void save_again(size_t slot) {
    if (at(slot) != nullptr) save(slots_[slot], true);
  }
  void restore(const output::SavedState& state);

  // For a request to the phone on `flow`, whose Request-URI is the phone's contact.
  Registered find_called(const Flow& flow, std::string_view contact, std::string_view identity) const;

  // Goes by the flow, and never by who the request says it is from. Only if several users are registered on
  // that flow does the identity `claimed` choose between them.
  Registered find(const Flow& flow, const sip::Via& via, std::string_view claimed = "") const;

  // By the digests in a Binding.
  Registered find_of_user(uint64_t user, uint64_t sent_by) const;

  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return expiry_.next_deadline(); }

  size_t size() const { return slots_.used(); }
  void prefault_memory() const { arena_.prefault_memory(); }
  size_t emergency_count() const { return emergency_count_; }
  size_t capacity() const { return slots_.capacity(); }
  // Null if that slot is free.
  const Registration* at(size_t slot) const { return slots_[slot].stored.empty() ? nullptr : &slots_[slot]; }

 private:
  uint64_t flow_digest(const Flow& flow) const;
  uint64_t protected_digest(const Flow& flow) const;
  template <class Doomed>
  void erase_if(const Binding& binding, Doomed doomed);
  Registration* add(const Binding& binding, std::string_view texts, const std::array<uint16_t, 4>& ends);
  void save(const Registration& registration, bool alive);
  void erase(Registration& registration);
  bool evict_normal();
  std::string_view make_room(bool emergency, std::string_view text);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  tables::Slab<Registration> slots_;
  tables::TextArena arena_;
  tables::HashIndex<Registration, &Registration::by_flow> by_flow_;
  tables::HashIndex<Registration, &Registration::by_sent_by> by_sent_by_;
  tables::TimerHeap<Registration> expiry_;
  size_t emergency_count_ = 0;
  tables::RecentKeys removed_;  // a long restore must not bring back what has ended meanwhile
  size_t eviction_cursor_ = 0;
  text::Buffer<longest_texts> joined_;
};

}  // namespace sos::pcscf
