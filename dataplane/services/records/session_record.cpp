#include "dataplane/services/records/session_record.h"

#include <array>

#include "parsers/sip/network.h"

namespace sos::records {

void write_session(std::string_view key, const output::SessionReport& report, json::Writer& out) {
  constexpr std::array states{"none", "open", "closed", "abandoned"};
  constexpr std::array bearers{"unknown", "authorised", "allocated", "refused", "failed", "lost", "released"};
  constexpr std::array steps{"open",   "update",      "close",      "accepted", "refused",   "rejected",
                             "gone",   "unreachable", "unanswered", "stranded", "report",    "allocated",
                             "failed", "lost",        "released",   "abort",    "abort_only"};
  static_assert(steps.size() == static_cast<size_t>(output::PolicyStep::abort_only) + 1);
  const output::NetworkIdentity& identity = report.identity;
  const auto cell = sip::parse_cell_id(identity.cell);
  out.open_object(key);
  out.text("interface", output::name(report.interface));
  out.text("session", states.at(static_cast<size_t>(report.state)));
  out.text("bearer", bearers.at(static_cast<size_t>(report.bearer)));
  out.text_or_null("number", identity.number.empty() ? "" : "+" + std::string(identity.number));
  out.text_or_null("imsi", identity.imsi);
  out.text_or_null("imei", identity.imei);
  out.text_or_null("cell", cell ? cell->to_string() : "");
  out.open_array("steps");
  for (const output::TimedStep& step : report.steps) {
    out.open_object();
    out.number("at_us", step.at / std::chrono::microseconds(1));
    out.text("step", steps.at(static_cast<size_t>(step.step)));
    out.number("code", step.code != 0 ? std::optional<int64_t>(step.code) : std::nullopt);
    out.close_object();
  }
  out.close_array();
  out.close_object();
}

}  // namespace sos::records
