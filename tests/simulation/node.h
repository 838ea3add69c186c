// One sosrouter as its neighbours see it: the real engines in a process that can crash, stop and come back.
#pragma once

#include <set>

#include "tests/simulation/record_store.h"
#include "tests/simulation/scenario.h"

namespace sos::simulation {

class Node {
 public:
  // The node's edge. An event's messages depart together, after the engine has handled it.
  class Edge {
   public:
    virtual ~Edge() = default;
    virtual void on_arrival(Node& node, const Message& message, const Flow& from) = 0;
    virtual void on_departure(Node& node, const Packet& packet, const Flow& to, uint16_t reconnect_port) = 0;
    virtual void on_lost_question(Node& node, uint64_t transaction) = 0;
    virtual void on_policy_request(Node& node, const output::PolicyRequest& request) = 0;
    virtual void on_down(Node& node) = 0;
    virtual void on_up(Node& node) = 0;
  };

  Node(World& world, const Scenario& scenario, int own_number, Edge& edge);
  Node(const Node&) = delete;

  // Sends it a datagram, through the weather.
  void post(const Packet& packet, const Flow& from);
  void receive(const Message& message, const Flow& from);
  // Gives each engine some news other than a message, if the process runs.
  void tell(const std::function<void(engine::Engine&, TimePoint)>& news);
  void on_policy_event(const output::PolicyEvent& event);
  void run_timers();
  milliseconds next_deadline(milliseconds latest) const;

  void push(size_t new_version, bool quiet = false);
  // Kills it now, or kills it in the middle of one of its next events, or stops it cleanly. It comes back
  // within two seconds.
  void restart();
  void die();  // for good

  // Our flow to another host in the core.
  Flow flow_to(int other) const;
  bool is_running() const { return process_.is_running(); }
  bool has_died() const { return dead_; }
  // The whole length of each outage that touches the period.
  milliseconds downtime(const Period& period) const;
  long restarts(const Period& period) const;

  const test::VirtualNode& process() const { return process_; }

  const int number;
  size_t version = 0;              // of its config
  milliseconds changed_at{0};      // by a push or a start
  std::vector<Period> outages;     // but for its death
  std::set<milliseconds> full_at;  // when one of its tables was seen to be full
  RecordStore records;

 private:
  struct Departure {
    Packet packet;
    Flow to;
    uint16_t reconnect_port;
  };
  void on_record(const output::Outcome& outcome);
  void on_confirmation(const output::Confirmation& confirmation);
  void finish_event();
  void go_down(bool cleanly);
  void come_up();
  void note(const std::string& what) const;
  void note(const char* direction, const Message& message, const Flow& flow) const;

  World& world_;
  const Scenario& scenario_;
  const test::VirtualNode::Setup& setup_;
  Edge& edge_;
  size_t workers_;
  size_t events_until_crash_ = 0;  // 0: none is planned
  bool dead_ = false;
  std::vector<Departure> batch_;
  test::VirtualNode process_;
};

}  // namespace sos::simulation
