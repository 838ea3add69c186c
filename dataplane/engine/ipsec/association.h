// The two pairs of security associations that one agreement with a phone sets up (TS 33.203 7.1).
//
//   the phone's client port <--> our server port      its requests; over TCP also our responses
//   the phone's server port <--> our client port      our requests; over UDP also our responses
#pragma once

#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/packing.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/base/time_point.h"
#include "dataplane/engine/ipsec/keying.h"
#include "dataplane/engine/routing/listeners.h"

namespace sos::ipsec {

struct Association {
  // In the order in which they are preferred for a request to the phone (TS 24.229 table 5.2.2-1).
  enum class State : uint8_t {
    in_use,
    established,  // by a re-authentication; the phone has not used it since
    old,          // replaced
    temporary,    // the challenge has not been answered
  };
  // Named for our port. It is also the lowest bit of the SPI under which we receive there.
  enum Pair : uint8_t { client, server };
  static constexpr uint32_t sos_bit = 2;  // in our SPIs, so that any worker can tell without the keys

  inet::Address phone;
  uint8_t listener = 0;
  uint8_t slot = 0;  // our client port, counted from 1
  State state = State::temporary;
  bool sos = false;
  bool renews = false;  // it was agreed under an earlier one
  bool has_carried_tcp = false;
  sip::SecurityEnd theirs;
  uint32_t spi = 0;  // that of the client pair
  Keying keying;
  uint64_t user = 0, offer = 0;
  uint64_t transaction = 0;  // of the REGISTER that was challenged
  std::array<ReplayWindow, 2> received;
  std::array<uint32_t, 2> sent{};
  std::array<uint32_t, 4> calls{};  // digests of those in progress; 0 is none
  TimePoint created, expires;
  TimePoint needed_until;  // a call keeps it alive until then

  // Only Associations uses these.
  TimePoint save_at = never;
  tables::HashLink<Association> by_phone;
  uint32_t heap_position = tables::not_scheduled;
  uint32_t queue_position = 0;

  bool is_temporary() const { return state == State::temporary; }
  TimePoint end() const { return std::max(expires, needed_until); }
  // The flow that stands for it in tokens and registrations.
  Flow flow(Transport transport = Transport::udp) const {
    return {{phone, theirs.server_port}, listener, transport, slot};
  }
  sip::Mechanism ours(const config::Ipsec& ports) const {
    return {keying.suite, {spi, spi + 1, ports.client_ports[slot - 1U], ports.server_port}};
  }
  // The highest sequence number that we may have sent by `now`. After a restart we go on from there, so none
  // is used twice, whatever the state file has missed.
  uint32_t highest_sequence_by(TimePoint now) const {
    return static_cast<uint32_t>(
        std::clamp<int64_t>(65536 + (now - created) / std::chrono::milliseconds(1), 0, UINT32_MAX));
  }
};

// The form in which an association is saved for a restart. `end` is its end() on the present clock.
void pack(const Association& association, tables::Packer& packer);
// Returns false if the bytes hold no valid association.
bool unpack(std::string_view bytes, TimePoint end, Association& association);

}  // namespace sos::ipsec
