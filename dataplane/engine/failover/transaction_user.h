// The two interfaces by which a role steers the forwarding of its requests.
#pragma once

#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/failover/transaction_table.h"
#include "dataplane/engine/proxy/incoming.h"

namespace sos::failover {

// Says where a request with a route goes next. It keeps no state of its own: it reads the transaction's
// attempts, and may use Transaction::lookup.
class TargetSource {
 public:
  struct Next {
    std::optional<Target> target;  // to be tried now
    // With a target: its turn ends then at the latest. Without: ask again then. With neither, no target is
    // left.
    TimePoint until = never;
    bool is_lookup = false;  // the target, or the wait, serves only to find out where the call should go
  };
  // What differs in the request for one target. Each part may be empty.
  struct Addressing {
    std::string_view request_uri;
    std::string_view route;    // the URI for a Route header, if the target is no pool member
    std::string_view headers;  // whole lines to add
    std::optional<sip::HeaderId>
        replaces;  // a header of the request in whose place one of those lines stands
    // A MIME part to add to the body, and the header lines that name it. Without room, neither is added.
    std::string_view part, part_headers;
  };

  virtual ~TargetSource() = default;

  virtual Next first(Transaction& transaction, const Forwarding& forwarding, TimePoint now) const = 0;
  virtual Next next(Transaction& transaction, TimePoint now) const = 0;
  // The request could not be sent to the target that was returned last.
  virtual Next after_unsendable(Transaction& /*transaction*/, TimePoint /*now*/) const { return {}; }
  // The one target for a request without a transaction.
  virtual std::optional<Target> only(const proxy::Incoming& request, const Forwarding& forwarding) const = 0;
  // `referrals` is that of Transaction::lookup.
  virtual Addressing addressing(const routing::Route& route, std::string_view referrals,
                                const Target& target) const = 0;

  // These two end a lookup. Returns false, and the lookup goes on, if the response names no usable target.
  virtual bool take_redirect(Transaction& /*transaction*/, const sip::Message& /*response*/,
                             TransactionTable& /*table*/) const {
    return false;
  }
  virtual void take_referrals(Transaction& /*transaction*/, std::string_view /*referrals*/,
                              TransactionTable& /*table*/) const {}
};

// RFC 3261's name for the layer above the transactions.
class TransactionUser {
 public:
  virtual ~TransactionUser() = default;

  virtual const TargetSource& targets() const = 0;
  // Writes the role's own headers, such as Record-Route, into the copy of a request that goes to `target`.
  virtual void write_headers(const Origin& origin, std::string_view role_text, const Target& target,
                             sip::MessageBuffer& out) const = 0;
  // The part of `role_text` that goes into our Via, to come back in the responses.
  virtual std::string_view via_parameters(std::string_view /*role_text*/) const { return ""; }
  // The response to an emergency request that nobody takes. Its views hold until the next call.
  virtual proxy::Reply give_up(const Flow& caller, const sip::Via& via, std::string_view service) = 0;
  // The same for an emergency REGISTER.
  virtual proxy::Reply give_up_registering(const Origin& /*origin*/) { return {504, "Server Time-out"}; }
  // A hash that tells one caller from another.
  virtual uint64_t caller_of(const Origin& origin, const sip::Message& request) const = 0;

  // The rest concerns only emergency and test requests outside a dialog.

  // `target` has responded with 101 to 299 to an INVITE, and that response is about to go to the caller.
  virtual void on_taken(const Origin& /*origin*/, const Target& /*target*/,
                        const proxy::Incoming& /*response*/) {}
  // The caller has sent CANCEL, or has repeated its INVITE on another flow.
  virtual void on_caller_heard(const Origin& /*origin*/, const proxy::Incoming& /*request*/) {}
  // The request has had a final response that makes no dialog.
  virtual void on_ended(const Origin& origin, bool may_yet_be_answered, TimePoint now) = 0;

  // Says who gets a pending request back after a restart.
  struct Owner {
    uint8_t user;   // a position in the list that Succession::resume is given
    uint64_t home;  // the hash that chooses the worker
  };
  virtual Owner owner_of(const Origin& origin) const = 0;
  // What the role knows of a pending request, and would need after a restart.
  virtual void save_pending(const Origin& origin, tables::Packer& out) const = 0;
  virtual void resume_pending(const Origin& origin, const routing::Route* route, std::string_view saved,
                              TimePoint now) = 0;
};

}  // namespace sos::failover
