// Tells an LRF how a call goes on, so that it can free the call's key when that ends (TS 24.229 5.11.4, RFC
// 4235, RFC 6665).
//
// A subscription is to one call, which the Event header names: `dialog;call-id=ID;from-tag=TAG`.
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/ecscf/subscriptions.h"
#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/role/decision.h"

namespace sos::ecscf {

// The digest of the Call-ID that a SUBSCRIBE is about; nothing for any other message.
std::optional<uint64_t> watched_call(const proxy::Incoming& message);

class Notifier {
 public:
  static constexpr uint32_t longest_s = 3600;

  Notifier(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, const Dialogs& dialogs,
           Subscriptions& subscriptions, failover::StatefulProxy& stateful, failover::TransactionUser& user)
      : node_(node),
        sink_(sink),
        counters_(counters),
        dialogs_(dialogs),
        subscriptions_(subscriptions),
        stateful_(stateful),
        user_(user) {}

  // True for a SUBSCRIBE to the dialog event package.
  static bool takes(const proxy::Incoming& request);
  void decide(const proxy::Incoming& request, role::Decision& decision) const;
  void commit(const proxy::Incoming& request);
  // All NOTIFYs leave from here, and so after the response that they follow.
  void on_timer(TimePoint now);

 private:
  bool is_lrf(const inet::Address& sender) const;
  const Dialog* dialog_named_in(const proxy::Incoming& request, uint64_t call) const;
  Subscription* add(const proxy::Incoming& request, uint64_t call);
  void look_at(Subscription& subscription, TimePoint now);
  bool notify(const Subscription& subscription, Subscription::Told state, bool is_last, TimePoint now);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  const Dialogs& dialogs_;
  Subscriptions& subscriptions_;
  failover::StatefulProxy& stateful_;
  failover::TransactionUser& user_;
};

}  // namespace sos::ecscf
