#include "dataplane/services/records/call_record.h"

#include <fmt/core.h>

#include <array>
#include <chrono>
#include <string_view>

#include "dataplane/services/records/locations.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/network.h"
#include "parsers/text/clock.h"

namespace sos::records {
namespace {

using json::Value;
using sip::HeaderId;
using namespace std::chrono_literals;

Value or_null(std::string_view text) { return text.empty() ? Value() : Value(text.substr(0, 512)); }

Value describe(const output::AttemptOutcome& attempt) {
  const output::Timeline& times = attempt.timeline;
  const auto at = [&](uint32_t after) { return after != 0 ? Value(attempt.sent / 1us + after) : Value(); };
  const auto status = [](uint16_t code) { return code != 0 ? Value(code) : Value(); };
  return Value::object(
      {{"pool", or_null(attempt.pool)},
       {"member", attempt.member.empty() ? "sip:" + attempt.hop.to_string() : std::string(attempt.member)},
       {"via", or_null(attempt.ibcf)},
       {"address", attempt.hop.to_string()},
       {"result", result_of(attempt)},
       {"sent_us", attempt.sent / 1us},
       {"trying_us", at(times.trying)},
       {"progress_us", at(times.progress)},
       {"progress_status", status(times.progress_status)},
       {"cancelled_us", at(times.cancelled)},
       {"ended_us", at(times.ended)},
       {"status", status(times.final_status)}});
}

// Prefers a tel: URI, since a PSAP can dial that.
std::string_view callback_of(const Value& identities) {
  for (const Value& identity : identities.items()) {
    if (text::starts_any_case(identity.text(), "tel:")) return identity.text();
  }
  return identities.items().empty() ? std::string_view() : identities.items().front().text();
}

std::string_view device_of(const sip::Message& request) {
  const auto contact = sip::parse_name_address(request.values(HeaderId::contact).next());
  return sip::uri_text_of(
      text::unquote(sip::find_parameter(contact ? contact->parameters : "", "+sip.instance").value_or("")));
}

}  // namespace

std::string RecordId::to_string() const {
  return fmt::format("{:016x}-{:x}", transaction, static_cast<uint64_t>(received.time_since_epoch().count()));
}

std::string_view name(output::Outcome::Result result) {
  constexpr std::array names{"answered", "redirected", "failed",   "cancelled",
                             "ignored",  "stateless",  "location", "interrupted"};
  return names.at(static_cast<size_t>(result));
}

std::string_view result_of(const output::AttemptOutcome& attempt) {
  const output::Timeline& times = attempt.timeline;
  if (times.final_status != 0)
    return times.final_status < 300 ? "answered" : attempt.referred ? "referred" : "refused";
  if (times.progress != 0) return "ringing";
  if (times.ended != 0) return "unreachable";
  if (!attempt.missed) return "waiting";
  return times.trying != 0 ? "stalled" : "silent";
}

Value call_record(const output::Outcome& outcome, int64_t started_us) {
  sip::Message request;
  request.parse(outcome.request);
  Value identities = Value::array();
  auto asserted = request.values(HeaderId::p_asserted_identity);
  for (std::string_view value = asserted.next(); !value.empty() && identities.items().size() < 4;
       value = asserted.next())
    identities.push(sip::uri_text_of(value).substr(0, 512));
  Value attempts = Value::array();
  for (size_t i = outcome.latest.size(); i-- > 0;) attempts.push(describe(outcome.latest[i]));
  const auto cell = sip::serving_cell(request, true);
  return Value::object({{"call_id", request.first(HeaderId::call_id).substr(0, 1024)},
                        {"started_at", text::utc_time(started_us)},
                        {"started_us", started_us},
                        {"method", request.method_text().substr(0, 32)},
                        {"test", outcome.test},
                        {"caller", or_null(sip::uri_text_of(request.first(HeaderId::from)))},
                        {"callback", or_null(callback_of(identities))},
                        {"identities", identities},
                        {"device", or_null(device_of(request))},
                        {"source", outcome.phone.to_string()},
                        {"cell", cell ? Value(cell->to_string()) : Value()},
                        {"dialled", or_null(sip::uri_text_of(request.first(HeaderId::to)))},
                        {"service", or_null(request.request_uri())},
                        {"area", or_null(outcome.area)},
                        {"locations", locations_of(outcome, request, started_us)},
                        {"outcome", name(outcome.result)},
                        {"status", outcome.status != 0 ? Value(outcome.status) : Value()},
                        {"why", or_null(outcome.why)},
                        {"elapsed_us", outcome.elapsed / 1us},
                        {"attempt_count", outcome.attempts},
                        {"attempts", attempts},
                        {"confirmed", Value()},
                        {"late_answer", outcome.late_answer},
                        {"id", RecordId::of(outcome).to_string()}});
}

}  // namespace sos::records
