// A host in the core, which behaves in its Manner: an E-CSCF, a PSAP, an LRF or the registrar.
#pragma once

#include <deque>

#include "tests/simulation/node.h"

namespace sos::simulation {

// One branch of a call, at the member that it reached.
struct Leg {
  // When a member that means to take the call would respond, if nobody cancelled it.
  struct Intention {
    milliseconds first_response, progress, answer;
  };

  int member;
  Node* node;  // that sent it
  Flow flow;   // as that node sees it
  Packet request;
  std::string tag;
  milliseconds began;
  std::optional<Intention> intention;
  int last = 0;  // the latest response
  std::optional<milliseconds> rang;
  milliseconds ended{0};  // when it sent its final response
  bool acknowledged = false;
  bool hung_up = false;       // a BYE has ended its dialog
  std::optional<Period> bye;  // the member's own, until it was answered
};

class Member {
 public:
  Member(World& world, int number, Manner manner);
  void receive(const Packet& request, Node& node, const Flow& flow);

  std::map<size_t, std::deque<Leg>> legs;  // by their caller

 private:
  bool is_cut_off() const;
  void send(const Packet& packet, Node& node, const Flow& flow) const;
  void on_acknowledged(Leg& leg);
  void on_new_request(const Packet& request, Node& node, const Flow& flow);
  bool is_merged(const Leg& leg) const;
  void take(Leg& leg, Oddity oddity);
  void respond(Leg& leg, int status);
  void hang_up(Leg& leg);
  std::string response(const Leg& leg, int status) const;

  World& world_;
  int number_;
  Manner manner_;
  bool detects_merges_;
  milliseconds phase_, outage_;  // of its flapping or its death
  milliseconds queue_time_;
};

}  // namespace sos::simulation
