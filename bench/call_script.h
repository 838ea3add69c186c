// Whole emergency calls, recorded once so that they can be played into the engine at no cost of their own.
#pragma once

#include "dataplane/engine/engine.h"

namespace sos::bench {

// The example INVITE, with another phone, Call-ID, branch and tag for each `number`, and of varying length.
std::string example_invite(size_t number);

class CallScript : proxy::Sink {
 public:
  // Records this many different calls.
  explicit CallScript(size_t calls);

  // INVITE, 100, 180, 200, ACK, BYE, 200: seven messages in, and seven out with our own 100.
  void play_call();
  // An INVITE that every member ignores, through to its 380.
  void play_unanswered_call();
  uint64_t count(tables::Counter counter) const { return counters_[counter]; }

 private:
  struct Step {
    std::string bytes;
    routing::Flow from;
  };

  void record_call(size_t number);
  void send(const proxy::Outgoing& message) override;
  void hand_over(size_t /*worker*/, const routing::Flow& /*flow*/, std::string_view /*bytes*/,
                 bool /*emergency*/) override {}
  void record(const proxy::Outcome& /*outcome*/) override {}
  void want_name(std::string_view /*key*/) override {}

  tables::Counters counters_;
  routing::Listeners listeners_;
  std::shared_ptr<const routing::Snapshot> snapshot_;
  std::unique_ptr<engine::Engine> engine_;
  std::vector<std::vector<Step>> calls_;
  std::vector<Step> sent_;  // only while recording
  bool recording_ = true;
  sip::MessageBuffer packet_;  // stands for the packet buffer that a worker copies into
  size_t next_ = 0;
  routing::TimePoint now_{std::chrono::hours(1)};
};

}  // namespace sos::bench
