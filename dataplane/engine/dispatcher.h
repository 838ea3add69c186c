// Finds the worker that a message belongs to.
#pragma once

#include "dataplane/base/affinity.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/steering.h"

namespace sos::engine {

constexpr size_t probing_worker = 0;

// The worker to which the state is restored.
size_t owner_of(const output::SavedState& state, size_t workers);

// The position of the snapshot's role in config::Role. Without routing config the node is a P-CSCF.
inline size_t role_number(const routing::Snapshot* snapshot) {
  return static_cast<size_t>(snapshot != nullptr ? snapshot->config().role : config::Role::pcscf);
}

inline bool answers_probe(const proxy::Incoming& message, const role::OwnTokens& tokens) {
  return tokens.branch && tokens.branch->marks.own && message.envelope.cseq_method == sip::Method::options;
}

// Each engine has one, and so has the stream thread.
class Dispatcher {
 public:
  Dispatcher(proxy::LocalNode& node, size_t workers) : node_(node), workers_(workers) { use(node.snapshot); }

  // Sets the node's snapshot, and the sides of its listeners. `snapshot` may be null.
  void use(const routing::Snapshot* snapshot);

  // `message` has a readable envelope, and has been through identify(). `tokens` is new.
  void read_tokens(const proxy::Incoming& message, role::OwnTokens& tokens) const;
  size_t owner_of(const proxy::Incoming& message, const role::OwnTokens& tokens) const;
  // Both steps, for a message that has only been parsed. One that cannot be read goes by its source address.
  size_t owner_of(const sip::Message& parsed, const Flow& flow) const;
  // The worker that a datagram seems to belong to, by a look that neither parses it nor checks a MAC. It is
  // this worker if the look does not tell. The worker that gets the datagram still calls owner_of().
  size_t likely_owner_of(std::string_view bytes, const Flow& flow) const;

 private:
  proxy::LocalNode& node_;
  size_t workers_;
  const role::Steering* steering_ = nullptr;
};

}  // namespace sos::engine
