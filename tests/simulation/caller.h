// One emergency call from its caller's side: a phone, or for an E-CSCF the P-CSCF in front of one.
#pragma once

#include <set>

#include "tests/simulation/node.h"

namespace sos::simulation {

class Caller {
 public:
  // One for each member whose 2xx came.
  struct Dialog {
    std::optional<milliseconds> hung_up;  // by us
    int bye_status = 0;
    bool heard_bye = false;
  };

  // Schedules all that it will do, so it must not move.
  Caller(World& world, const Scenario& scenario, Node& router, size_t number);
  Caller(const Caller&) = delete;

  void on_datagram(const Message& message, const Flow& to);
  // The router writes to a connection or, if that is gone, connects to the `reconnect_port`. Returns false if
  // neither is possible.
  bool on_stream(const Packet& packet, const Flow& to, uint16_t reconnect_port);
  void on_connections_lost();

  bool is_invite() const { return request.method == "INVITE"; }
  bool uses_tcp() const { return flow_.is_stream(); }
  bool is_test() const { return request.uri == "urn:service:test.sos"; }
  // Whether at some time in the period it had no connection that the router could know, and accepted none.
  bool was_out_of_reach(const Period& period) const;

  test::Request request;
  bool from_north;
  Oddity oddity = Oddity::none;

  // What it saw and did.
  int status = 0;  // the first final response
  bool cancelled = false;
  bool vanished = false;                               // it lost coverage before the final response
  bool answered = false;                               // by any 2xx, also after a failure
  std::map<std::string, Dialog, std::less<>> dialogs;  // by the member's tag
  std::vector<Period> gaps;   // from the loss of a connection until it had registered on a new one
  std::vector<Period> moves;  // from a REGISTER, or a request from a new port, until its 200

 private:
  void draw_request(const Scenario& scenario, size_t number, const std::string& address);
  void call();
  void cancel();
  void enrol();
  void rebind(const Message& answer);
  void hang_up(const Message& answer);
  bool connect();
  void reconnect();
  void drop_connections();
  void transmit(const Packet& packet, const Flow& flow);
  void send(const test::Request& message, const std::function<bool()>& done);
  void receive(const Message& message, const Flow& flow);
  void on_call_response(const Message& response);
  bool is_open(const Flow& flow) const { return open_ports_.contains(flow.remote.port); }

  World& world_;
  Node& router_;
  Flow flow_;                      // that it sends on
  std::set<uint16_t> open_ports_;  // our ends of its TCP connections
  bool is_phone_;
  bool registers_ = false;
  bool accepts_connections_ = false;
  bool called_ = false, heard_ = false, progressed_ = false, cancel_answered_ = false;
  int enrolments_ = 0, enrolled_ = 0;  // the CSeq of the latest REGISTER, and of the latest that got its 200
  std::optional<test::Request> refresh_;  // the re-INVITE or UPDATE from a new port, until it is answered
};

}  // namespace sos::simulation
