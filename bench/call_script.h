// Whole emergency calls, recorded once so that replaying them into the engine adds no cost for building
// messages.
#pragma once

#include "dataplane/engine/engine.h"
#include "system/mapped_file.h"

namespace sos::bench {

// The example INVITE, from `phone`, with another Call-ID, branch and tag for each `number`, and of varying
// length.
std::string example_invite(size_t number, size_t phone);
// A REGISTER from that phone.
std::string example_register(size_t phone);

struct Scale {
  size_t patterns = 0;       // on top of the example's lists
  size_t registrations = 0;  // if there are any, every caller has one
  size_t calls = 1024;       // whose transactions are there at one time
};

class CallScript : output::Sink {
 public:
  static constexpr size_t messages_in_a_call = 7;

  // Records this many different calls, which must be at least as many as the scale has.
  // Without `routing` it goes by the example's.
  CallScript(size_t recorded, const Scale& scale, const std::string& routing = "");

  // INVITE, 100, 180, 200, ACK, BYE, 200: seven messages in, and seven out with our own 100.
  void play_call();
  // An INVITE that every member ignores, through to its 380.
  void play_unanswered_call();
  void receive(std::string_view bytes);
  const engine::Engine& engine() const { return *engine_; }
  uint64_t count(Counter counter) const { return counters_[counter]; }

  struct Step {
    std::string bytes;
    Flow from;
  };
  // Generates one call step by step, and returns the messages that it gave the engine.
  std::vector<Step> make_call(size_t number);

 private:
  // Returns the first message that the engine sent because of it.
  Step play(const Step& step);
  void register_phone(size_t number);
  void advance();
  void send(const output::Outgoing& message) override;
  void hand_over(size_t /*worker*/, const Flow& /*flow*/, std::string_view /*bytes*/,
                 bool /*emergency*/) override {}
  void record(const output::Outcome& /*outcome*/) override {}
  void want_name(std::string_view /*key*/) override {}

  Counters counters_;
  Scale scale_;
  routing::Listeners listeners_;
  std::shared_ptr<const routing::Snapshot> snapshot_;
  system::MappedFile pending_memory_;
  std::unique_ptr<engine::Engine> engine_;
  std::vector<std::vector<Step>> calls_;
  std::vector<Step> sent_;  // only while recording
  bool recording_ = false;
  sip::MessageBuffer packet_;  // stands for the packet buffer that a worker copies into
  size_t next_ = 0;
  TimePoint now_{std::chrono::hours(1)};
};

}  // namespace sos::bench
