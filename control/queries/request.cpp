#include "control/queries/request.h"

#include <fmt/format.h>

namespace sos::queries {

using json::Value;

std::string Parameter::synopsis() const {
  const std::string listed = fmt::format("{}", fmt::join(choices, "|"));
  if (!is_option()) return listed.empty() ? name : listed;
  return kind == Kind::flag ? name : name + " " + (listed.empty() ? placeholder : listed);
}

const std::vector<std::string>& Request::all(const std::string& name) const {
  static const std::vector<std::string> none;
  const auto found = given.find(name);
  return found != given.end() ? found->second : none;
}

Value accepted(Value reply) {
  if (system::is_refusal(reply)) throw Refusal{std::move(reply)};
  return reply;
}

Value result_or_refusal(const std::function<Value()>& run) {
  try {
    return run();
  } catch (const Refusal& refusal) {
    return refusal.reply;
  } catch (const std::exception& error) {
    return system::refusal(error.what());
  }
}

Value wrong_usage(const std::string& why) { return Value::object({{"error", why}, {"usage", true}}); }
Value not_found(const std::string& why) { return Value::object({{"error", why}, {"not_found", true}}); }

}  // namespace sos::queries
