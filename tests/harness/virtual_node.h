// The engines of one node on a virtual clock, for the simulator and the fuzzer. Unlike Router it answers no
// probe itself, forgets the members' health in a restart, and is cheap enough to be made many times a second.
#pragma once

#include <deque>
#include <functional>

#include "tests/harness/router.h"

namespace sos::test {

class VirtualNode : output::Sink {
 public:
  struct Setup {
    config::Tables tables{64, 1, 64, 64};
    size_t workers = 1;
    TimePoint clock{1000h};
    uint64_t first_count = 0;  // where every counter starts
    const routing::Listeners* listeners = &test::listeners();
    config::PolicyControl policy_control;
  };
  // None of these may call back into the node.
  struct Observers {
    std::function<void(const Sent&)> sent;
    std::function<void(const output::Outcome&)> recorded;
    std::function<void(uint64_t transaction)> asked_lost;
    std::function<void(const output::Confirmation&)> confirmed = [](const output::Confirmation&) {};
    std::function<void(const output::PolicyRequest&)> asked_policy = [](const output::PolicyRequest&) {};
  };

  VirtualNode(const Setup& setup, Observers observers);

  // `changes` are those of routing_with().
  void configure(const std::string& changes);
  // Ends the process. All is lost but the key, the config, the pending calls and the state that the engines
  // have saved.
  void kill() { engines_.clear(); }
  // Ends the process as SIGTERM does.
  void stop();
  void start(size_t workers);
  void restart();  // kills and starts

  // Throws if triage would have let an emergency request wait behind ordinary ones.
  void receive(std::string_view bytes, const Flow& from, size_t worker = 0, bool overloaded = false);
  void for_each_engine(const std::function<void(engine::Engine&)>& act);
  void on_policy_event(const output::PolicyEvent& event);
  TimePoint next_deadline() const;
  void advance_to(TimePoint end);

  TimePoint now() const { return now_; }
  bool is_running() const { return !engines_.empty(); }
  bool has_full_table() const;
  uint64_t count(Counter counter) const { return counters_[counter] - setup_.first_count; }
  // What is still held, as in "2 transactions"; empty if nothing is.
  std::string leftovers() const;

 private:
  struct Arrival {
    size_t worker;
    Flow flow;
    std::vector<char> bytes;  // without slack, so that a sanitizer sees a read past the end
  };
  // Stands for a worker's mapped file of pending calls.
  class Memory {
   public:
    explicit Memory(size_t size) : lines_(size / sizeof(Line) + 1), size_(size) {}
    std::span<char> bytes() { return {reinterpret_cast<char*>(lines_.data()), size_}; }

   private:
    struct alignas(64) Line {
      std::array<char, 64> bytes;
    };
    std::vector<Line> lines_;
    size_t size_;
  };
  void send(const output::Outgoing& message) override;
  void hand_over(size_t worker, const Flow& from, std::string_view bytes, bool emergency) override;
  void tell_worker(size_t worker, const output::AcceptedBye& bye) override {
    engines_[worker]->on_accepted_bye(bye, now_);
  }
  void tell_worker(size_t worker, const output::MovedCall& call) override {
    engines_[worker]->on_moved_call(call, now_);
  }
  void tell_other_workers(const output::RegisteredPhone& phone) override {
    for (size_t worker = 0; worker < engines_.size(); ++worker) {
      if (worker != owner_of(phone.flow.remote.address, engines_.size()))
        engines_[worker]->on_registered_phone(phone, now_);
    }
  }
  void record(const output::Outcome& outcome) override { observers_.recorded(outcome); }
  void confirm(const output::Confirmation& confirmation) override { observers_.confirmed(confirmation); }
  void want_name(std::string_view /*key*/) override {}
  bool ask_lost(const output::LostQuestion& question) override;
  bool ask_policy(const output::PolicyRequest& request) override;
  void save(const output::SavedState& state) override;

  Setup setup_;
  Observers observers_;
  TimePoint now_;
  Counters counters_;
  std::string changes_;
  std::vector<std::shared_ptr<const routing::Snapshot>> snapshots_;
  std::vector<Memory> pending_;
  std::vector<std::unique_ptr<engine::Engine>> engines_;
  std::deque<Arrival> arrivals_;

  std::map<std::pair<output::SavedState::Kind, uint64_t>, Router::Saved> kept_;
};

}  // namespace sos::test
