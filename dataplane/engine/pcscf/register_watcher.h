// Learns registrations from REGISTER and its 2xx (TS 24.229 5.2.2.1). The core does the authentication.
//
// The 2xx lists every contact of the user, and does not say which is this phone's. So we remember the
// contacts of each pending REGISTER. They are kept in two rings, so that no storm of normal REGISTERs pushes
// out one with `sos`.
#pragma once

#include <vector>
#include "dataplane/base/counters.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/pcscf/agreements.h"
#include "dataplane/engine/pcscf/phone_follower.h"
#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::pcscf {

// True if a Contact of the REGISTER has the `sos` URI parameter.
bool asks_emergency_registration(const sip::Message& request);
// True if it adds or refreshes a Contact that has none.
bool adds_normal_contact(const sip::Message& request);

class RegisterWatcher {
 public:
  RegisterWatcher(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                  Registrations& registrations, Agreements& agreements, PhoneFollower& follower);

  // `core` is the hop that the REGISTER takes. That of an emergency one is known only from its response.
  void on_request(const proxy::Incoming& request, const Flow& core, const failover::OwnHeaders& own,
                  const std::optional<ipsec::Offer>& offer);
  void prefetch(const proxy::Incoming& request) const { by_transaction_.prefetch(request.transaction); }
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                   role::Scratch& scratch);
  // The phone has been refused, and so must not count as registered if a 2xx comes after all.
  void on_given_up(uint64_t transaction);
  // The id of the member that has lately challenged an emergency REGISTER from this address; else 0.
  uint64_t challenger_of(const inet::Address& phone) const {
    const Challenge& challenge = challenges_[phone.hash() % challenges_.size()];
    return challenge.phone == phone ? challenge.member : 0;
  }

 private:
  struct Challenge {
    inet::Address phone;
    uint64_t member = 0;
  };
  struct AskedContact {
    uint64_t address = 0;  // the digest of its user, host and port
    uint32_t reg_id = 0;
    uint32_t seconds = 0;
    bool sos = false;
  };
  struct PendingRegister {
    Binding binding;
    text::BoundedList<AskedContact, 4> contacts;
    std::optional<ipsec::Offer> offer;
    TimePoint requested;
    bool remove_all = false;  // Contact: *
    bool in_use = false;
    tables::HashLink<PendingRegister> by_transaction;
  };
  struct Ring {
    tables::LargeVector<PendingRegister> entries;
    size_t next = 0;
  };

  std::string_view own_contact(const sip::Message& response, const AskedContact& asked) const;
  void on_success(const proxy::Incoming& response, const PendingRegister& pending);
  // Returns when the contact expires.
  TimePoint learn(const proxy::Incoming& response, const PendingRegister& pending, const AskedContact& asked);
  void forget(PendingRegister& pending);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  Registrations& registrations_;
  Agreements& agreements_;
  PhoneFollower& follower_;
  Ring normal_, emergency_;
  std::vector<Challenge> challenges_ = std::vector<Challenge>(4096);
  tables::HashIndex<PendingRegister, &PendingRegister::by_transaction> by_transaction_;
};

}  // namespace sos::pcscf
