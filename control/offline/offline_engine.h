// The real engine with no network around it, for `sosctl explain` and `sosctl replay`.
#pragma once

#include "dataplane/engine/engine.h"
#include "system/files.h"

namespace sos::offline {

// It keeps registrations, but no transactions, and every member counts as up.
class OfflineEngine : output::Sink {
 public:
  struct Sent {
    Flow flow;
    std::string bytes;
  };

  // What `lender` has compiled for the same lists or areas is used again.
  static system::Result<std::unique_ptr<OfflineEngine>> make(const config::Routing& routing,
                                                             std::vector<config::Listener> listeners,
                                                             uint32_t registrations,
                                                             const OfflineEngine* lender = nullptr);
  OfflineEngine(const config::Routing& routing, std::vector<config::Listener> listeners,
                uint32_t registrations);

  // The flow on which a message from `phone` would arrive: over `transport` if a listener has it, else over
  // another. Returns nullopt if no listener has the phone's IP family.
  std::optional<Flow> flow_from(const inet::Endpoint& phone,
                                inet::Transport transport = inet::Transport::udp) const;
  void set_time(TimePoint now);

  // Returns what `sosctl explain --json` prints.
  json::Value process(std::string_view message, const Flow& from);
  // Processes a REGISTER as if the config had an ordinary pool, and returns the forwarded request.
  std::optional<Sent> forward_register(std::string_view request, const Flow& from);
  // Feeds in the core's response to that REGISTER. `response` lacks our Via, as in a capture on the access
  // side.
  void answer_register(const Sent& forwarded, std::string_view response);

 private:
  system::Result<> build_snapshots();
  void send(const output::Outgoing& message) override {
    sent_.push_back({message.flow, std::string(message.bytes)});
  }
  void hand_over(size_t /*worker*/, const Flow& /*flow*/, std::string_view /*bytes*/,
                 bool /*emergency*/) override {}  // there is one worker
  void record(const output::Outcome& /*outcome*/) override {}
  void want_name(std::string_view key) override { names_.emplace_back(key); }

  Counters counters_;
  std::shared_ptr<config::Routing> config_, registering_config_;
  routing::Listeners listeners_;
  std::vector<std::string> names_;
  std::shared_ptr<const routing::Snapshot> snapshot_, registering_;
  std::unique_ptr<engine::Engine> engine_;
  TimePoint now_{std::chrono::hours(1)};
  std::vector<Sent> sent_;
};

}  // namespace sos::offline
