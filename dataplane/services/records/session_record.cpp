#include "dataplane/services/records/session_record.h"

#include <array>

#include "parsers/sip/network.h"

namespace sos::records {

json::Value session_record(const output::SessionReport& report) {
  using json::Value;
  constexpr std::array states{"none", "open", "closed", "abandoned"};
  constexpr std::array bearers{"unknown", "authorised", "allocated", "refused", "failed", "lost", "released"};
  constexpr std::array steps{"open",   "update",      "close",      "accepted", "refused",   "rejected",
                             "gone",   "unreachable", "unanswered", "stranded", "report",    "allocated",
                             "failed", "lost",        "released",   "abort",    "abort_only"};
  static_assert(steps.size() == static_cast<size_t>(output::PolicyStep::abort_only) + 1);
  const auto or_null = [](std::string_view text) { return text.empty() ? Value() : Value(text); };
  const output::NetworkIdentity& identity = report.identity;
  const auto cell = sip::parse_cell_id(identity.cell);
  Value record =
      Value::object({{"interface", output::name(report.interface)},
                     {"session", states.at(static_cast<size_t>(report.state))},
                     {"bearer", bearers.at(static_cast<size_t>(report.bearer))},
                     {"number", identity.number.empty() ? Value() : "+" + std::string(identity.number)},
                     {"imsi", or_null(identity.imsi)},
                     {"imei", or_null(identity.imei)},
                     {"cell", cell ? cell->to_string() : Value()}});
  Value& list = record.set("steps", Value::array());
  for (const output::TimedStep& step : report.steps) {
    Value& item = list.push(Value::object());
    item.set("at_us", step.at / std::chrono::microseconds(1));
    item.set("step", steps.at(static_cast<size_t>(step.step)));
    item.set("code", step.code != 0 ? Value(step.code) : Value());
  }
  return record;
}

}  // namespace sos::records
