#include "dataplane/services/streams/emergency_use.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <string_view>

#include "parsers/sip/envelope.h"

namespace sos::streams {

EmergencyUse::Level EmergencyUse::level(TimePoint now) const {
  constexpr std::chrono::hours callback_time{1};
  constexpr std::chrono::hours longest_silent_call{12};  // a call can end without a BYE on this connection
  if (!calls_.empty() && now - last_message_ < longest_silent_call) return Level::in_call;
  return last_message_ != TimePoint{} && now - last_message_ < callback_time ? Level::recent : Level::none;
}

void EmergencyUse::note(const sip::Message& message, bool sent, TimePoint now) {
  constexpr size_t most_calls = 8;
  if (level(now) != Level::in_call) calls_.clear();
  last_message_ = now;
  sip::Envelope envelope;
  if (sip::read_envelope(message, envelope) != sip::EnvelopeFault::none) return;
  const size_t id = std::hash<std::string_view>()(envelope.call_id);
  auto call = std::find_if(calls_.begin(), calls_.end(), [&](const Call& known) { return known.id == id; });
  const bool is_known = call != calls_.end();

  const bool invite = envelope.cseq_method == sip::Method::invite;
  if (envelope.cseq_method_text == "BYE" || (invite && message.status() >= 300)) {
    // A re-INVITE that fails leaves its call as it was.
    if (is_known && !(invite && call->established)) calls_.erase(call);
    return;
  }
  if (!invite || (!is_known && !sent)) return;
  if (!is_known) {
    if (calls_.size() == most_calls) calls_.erase(calls_.begin());
    call = calls_.insert(calls_.end(), {id});
  }
  if (message.status() >= 200 || !envelope.to_tag.empty()) call->established = true;
}

}  // namespace sos::streams
