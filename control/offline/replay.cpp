#include "control/offline/replay.h"

#include <fmt/core.h>
#include "parsers/sip/name_address.h"

namespace sos::offline {

using json::Value;
using sip::HeaderId;

Value Replay::decide(const capture::Message& message) {
  const auto flow = engine_->flow_from(message.source, message.transport);
  if (!flow) return Value::object({{"verdict", "ignore"}, {"why", "no access listener has its IP family"}});
  engine_->set_time(TimePoint(std::chrono::microseconds(message.at_us)));
  parsed_.parse(message.bytes);
  const inet::Address& phone = parsed_.is_request() ? message.source.address : message.destination.address;
  const std::string key = fmt::format("{} {} {}", phone.to_string(), parsed_.first(HeaderId::call_id),
                                      parsed_.first(HeaderId::cseq));
  if (parsed_.method() == sip::Method::register_) {
    if (registering_.size() > 100000) registering_.clear();  // REGISTERs that never got a response
    if (auto forwarded = engine_->forward_register(message.bytes, *flow))
      registering_[key] = std::move(*forwarded);
  } else if (const auto found = registering_.find(key);
             parsed_.status() >= 200 && found != registering_.end()) {
    engine_->answer_register(found->second, parsed_.bytes());
    registering_.erase(found);
  }
  if (parsed_.is_response()) return Value::object({{"verdict", "response"}});
  // The Route token was signed by the captured router, so this engine would reject it as forged.
  if (!sip::tag_of(parsed_.first(HeaderId::to)).empty() && parsed_.method() != sip::Method::register_ &&
      message.bytes.find("<sip:sr1.") != std::string_view::npos)
    return Value::object({{"verdict", "in-dialog"}});
  Value result = engine_->process(message.bytes, *flow);
  std::erase_if(result.items(), [](const Value& item) {
    return item.key() == "message" || item.key() == "reasons" || item.key() == "next_hop";
  });
  return result;
}

}  // namespace sos::offline
