#include "tests/simulation/passage.h"

namespace sos::simulation {

void Passage::came_from_caller(const Message& request, milliseconds now) {
  if (request.method == "CANCEL" && final_status == 0) waiting_since = now;
  // The ACK of a failure has the INVITE's branch, and the caller names every other branch after its method.
  const bool in_dialog = !tag_in(request.to).empty() && (request.method != "ACK" || request.contains("-ACK"));
  if (in_dialog && !confirmed) confirmed = now;
}

void Passage::came_from_member(const Message& response, milliseconds now) {
  const std::string via(response.via);
  const int status = response.code;
  heard.emplace(via, now);
  was_refused = was_refused || status == 486 || status == 500;
  if (status == 180 && rang.insert(via).second) ringing.insert(via);
  // A member that rings and then fails starts the search anew.
  if (status >= 300 && status != 487 && ringing.erase(via) > 0 && !waiting_since && final_status == 0)
    waiting_since = now;
}

void Passage::went_to_caller(int status, milliseconds now) {
  if (status == 200 && !answered) answered = now;
  if (status == 100 || final_status != 0) return;
  if (waiting_since)
    longest_wait = std::max(longest_wait, now - *waiting_since - node->downtime({*waiting_since, now}));
  waiting_since.reset();
  if (status < 200) return void(outrun = offered);
  final_status = status;
  ended = now;
}

void Passage::went_to_member(int member) {
  if (first_member == 0) first_member = member;
  offered.insert(member);
}

bool Passage::is_stateless() const {
  return std::ranges::any_of(records,
                             [](const Record& each) { return each.result == Record::Result::stateless; });
}

}  // namespace sos::simulation
