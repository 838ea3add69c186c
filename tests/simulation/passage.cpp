#include "tests/simulation/passage.h"

namespace sos::simulation {

// After a restart a member may need T2, and T1 for the way, to repeat a 200 that the node has missed.
constexpr milliseconds time_to_repeat = 4500ms;

void Passage::came_from_caller(const Message& request, milliseconds now) {
  const bool is_new =
      tag_in(request.to).empty() && (request.method == "INVITE" || request.method == "MESSAGE");
  if (is_new) branches.emplace(request.via);
  if (request.method == "CANCEL" && final_status == 0) waiting_since = now;
  // The ACK of a failure has the INVITE's branch, and the caller names every other branch after its method.
  const bool in_dialog = !tag_in(request.to).empty() && (request.method != "ACK" || request.contains("-ACK"));
  // A caller who has had a 180 can send any other request without having had the 200. A BYE behind the 200
  // counts all the same, since nothing tells it from the BYE of a call whose ACK was lost.
  const bool needs_answer = !has_early_dialog || request.method == "ACK" || request.method == "INVITE" ||
                            (request.method == "BYE" && final_status != 0);
  if (in_dialog && needs_answer && !confirmed) confirmed = now;
  if (in_dialog && request.method == "ACK" && !acknowledged) acknowledged = now;
}

void Passage::came_from_member(const Message& response, milliseconds now) {
  const std::string via(response.via);
  const int status = response.code;
  heard.emplace(via, now);
  message_was_taken = message_was_taken || (status == 200 && response.method != "INVITE");
  if (status >= 300) failed.insert(via);
  was_refused = was_refused || status == 486 || status == 500;
  if (status == 180 && rang.insert(via).second) ringing.insert(via);
  // A member that rings and then fails starts the search anew.
  if (status >= 300 && status != 487 && ringing.erase(via) > 0 && !waiting_since && final_status == 0)
    waiting_since = now;
}

void Passage::went_to_caller(int status, milliseconds now) {
  if (status == 200 && !answered) answered = now;
  if (status == 100 || final_status != 0) return;
  if (waiting_since) {
    const Period wait{*waiting_since, now};
    longest_wait = std::max(longest_wait,
                            now - wait.from - node->downtime(wait) - node->restarts(wait) * time_to_repeat);
  }
  waiting_since.reset();
  if (status < 200) return void(has_early_dialog = true);
  final_status = status;
  ended = now;
}

void Passage::went_to_member(int member) {
  if (first_member == 0) first_member = member;
}

bool Passage::is_stateless() const {
  return std::ranges::any_of(records,
                             [](const Record& each) { return each.result == Record::Result::stateless; });
}

}  // namespace sos::simulation
