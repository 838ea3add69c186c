// What was seen of one call at the edge of one node. "The caller" is whoever sent the call to this node.
#pragma once

#include <set>

#include "tests/simulation/node.h"

namespace sos::simulation {

struct Passage {
  void came_from_caller(const Message& request, milliseconds now);
  // These three are about the call's first request.
  void came_from_member(const Message& response, milliseconds now);
  void went_to_caller(int status, milliseconds now);
  void went_to_member(int member);

  // From the request until its final response, if there was one.
  Period setup() const { return {began, final_status != 0 ? ended : milliseconds::max()}; }
  // Whether the node was restarted in that time.
  bool was_interrupted() const { return node->downtime(setup()) > 0ms; }
  bool is_stateless() const;
  bool lacks_transaction() const { return is_stateless() || resumed_into_full_table; }

  // Set as it begins.
  const Node* node = nullptr;
  milliseconds began{0};
  size_t version = 0;
  bool health_has_settled = false;

  // The caller's, by their top Via. A P-CSCF comes back to an E-CSCF that it cancelled for one that then
  // failed.
  std::set<std::string> branches;
  bool resumed_into_full_table = false;  // as a new process has fewer workers
  bool met_full_table = false;           // as one of its messages came or went
  int final_status = 0;                  // the first that left
  milliseconds ended{0};
  std::optional<milliseconds> answered;      // when the first 2xx left
  std::optional<milliseconds> confirmed;     // when the caller first showed that it had a 2xx
  std::optional<milliseconds> acknowledged;  // when its first ACK of one came
  bool has_early_dialog = false;
  milliseconds longest_wait{0};  // for anything above 100, less what the node's restarts took
  std::optional<milliseconds> waiting_since;

  int first_member = 0;
  bool message_was_taken = false;  // a member has said 200 to a request other than INVITE
  bool was_refused = false;        // with a status that is no cause to fail over
  std::map<std::string, milliseconds, std::less<>> heard;  // when each branch first responded, by its top Via
  std::set<std::string, std::less<>> ringing, rang, failed;  // the same keys

  std::vector<Record> records;
};

}  // namespace sos::simulation
