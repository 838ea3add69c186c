// Sends each request to the first Diameter peer that works, and to the next if that fails.
#pragma once

#include <deque>
#include <random>
#include <unordered_map>
#include <vector>

#include "dataplane/services/policy/diameter_peer.h"

namespace sos::policy {

class RxClient : DiameterPeer::Owner {
 public:
  RxClient(event_base* base, const config::Rx& settings, Counters& counters, Deliver deliver);

  void ask(std::string_view packed_request);
  void on_tick(TimePoint now);
  void disconnect();
  void add_states(std::vector<ServerState>& states) const;

 private:
  struct Question : policy::Question {
    using policy::Question::Question;

    uint32_t end_to_end = 0;
    std::vector<const DiameterPeer*> tried;
  };
  struct Copy {
    std::shared_ptr<Question> question;
    DiameterPeer* peer;
  };
  struct Timeout {
    TimePoint at;
    uint32_t hop_by_hop;
  };

  void on_message(DiameterPeer& peer, const diameter::Header& header,
                  const std::optional<diameter::Avps>& avps) override;
  void on_closed(DiameterPeer& peer) override;
  uint32_t next_identifier() override { return ++identifier_; }

  void on_request(DiameterPeer& peer, const diameter::Header& header, const diameter::Avps& avps);
  void on_answer(const std::shared_ptr<Question>& question, std::optional<Event> event);
  DiameterPeer* next_peer(const Question& question);
  // Sends another copy, or tells the worker that nobody has answered.
  void try_next(const std::shared_ptr<Question>& question);
  void give_up(Question& question);

  const config::Rx& settings_;
  Counters& counters_;
  const Deliver deliver_;
  std::deque<DiameterPeer> peers_;
  uint32_t identifier_ = std::random_device()();
  std::unordered_map<uint32_t, Copy> copies_;    // that await an answer, by their hop-by-hop identifier
  std::array<std::deque<Timeout>, 3> timeouts_;  // for the three times in exchange.h
};

}  // namespace sos::policy
