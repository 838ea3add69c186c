#include "dataplane/services/records/call_record.h"

#include <fmt/core.h>

#include <array>
#include <chrono>
#include <string_view>

#include "dataplane/engine/ecscf/headers.h"
#include "dataplane/engine/ecscf/location_report.h"
#include "dataplane/services/records/session_record.h"
#include "parsers/json/writer.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/network.h"
#include "parsers/text/clock.h"
#include "parsers/text/unicode.h"
#include "system/record_batch.h"

namespace sos::records {
namespace {

using sip::HeaderId;
using namespace std::chrono_literals;

using Identities = text::BoundedList<std::string_view, 4>;

std::string_view shortened(std::string_view text) { return text.substr(0, 512); }
std::string_view call_id_of(const sip::Message& request) {
  return request.first(HeaderId::call_id).substr(0, system::longest_recorded_call_id);
}
std::optional<int64_t> unless_zero(int64_t number) {
  return number != 0 ? std::optional(number) : std::nullopt;
}

text::Buffer<33> text_of(const RecordId& id) {
  text::Buffer<33> text;
  (text.hex(static_cast<uint64_t>(id.received.time_since_epoch().count())) << '-').hex(id.transaction);
  return text;
}

void write_attempt(const output::AttemptOutcome& attempt, json::Writer& out) {
  const output::Timeline& times = attempt.timeline;
  const auto at = [&](uint32_t after) {
    return after != 0 ? std::optional(attempt.sent / 1us + after) : std::nullopt;
  };
  const inet::AddressText address = attempt.hop.text();
  out.open_object();
  out.text_or_null("pool", shortened(attempt.pool));
  if (attempt.member.empty()) {
    out.text("member", "sip:" + attempt.hop.to_string());
  } else {
    out.text("member", attempt.member);
  }
  out.text_or_null("via", shortened(attempt.ibcf));
  out.text("address", address.view());
  out.text("result", result_of(attempt));
  out.number("sent_us", attempt.sent / 1us);
  out.number("trying_us", at(times.trying));
  out.number("progress_us", at(times.progress));
  out.number("progress_status", unless_zero(times.progress_status));
  out.number("cancelled_us", at(times.cancelled));
  out.number("ended_us", at(times.ended));
  out.number("status", unless_zero(times.final_status));
  out.close_object();
}

Identities identities_of(const sip::Message& request) {
  Identities identities;
  auto asserted = request.values(HeaderId::p_asserted_identity);
  std::string_view value = asserted.next();
  while (!value.empty() && identities.push(shortened(sip::uri_text_of(value)))) value = asserted.next();
  return identities;
}

// Prefers a tel: URI, since a PSAP can dial that.
std::string_view callback_of(const Identities& identities) {
  for (const std::string_view identity : identities) {
    if (text::starts_any_case(identity, "tel:") && !ecscf::is_non_dialable(identity)) return identity;
  }
  return identities.empty() || ecscf::is_non_dialable(identities[0]) ? std::string_view() : identities[0];
}

std::string_view device_of(const sip::Message& request) {
  return sip::uri_text_of(text::unquote(sip::instance_of(request.values(HeaderId::contact).next())));
}

void write_caller(const output::Outcome& outcome, const sip::Message& request, json::Writer& out) {
  const Identities identities = identities_of(request);
  out.text_or_null("caller", shortened(sip::uri_text_of(request.first(HeaderId::from))));
  out.text_or_null("caller_tag", shortened(sip::tag_of(request.first(HeaderId::from))));
  out.text_or_null("callback", callback_of(identities));
  out.open_array("identities");
  for (const std::string_view identity : identities) out.text("", identity);
  out.close_array();
  out.text_or_null("device", shortened(device_of(request)));
  out.text("source", outcome.phone.to_string());
  const auto cell = sip::serving_cell(request, true);
  out.text_or_null("cell", cell ? cell->to_string() : "");
}

void write_result(const output::Outcome& outcome, json::Writer& out) {
  out.text("outcome", name(outcome.result));
  out.number("status", unless_zero(outcome.status));
  out.text_or_null("why", shortened(outcome.why));
  out.number("elapsed_us", outcome.elapsed / 1us);
  out.number("attempt_count", outcome.attempts);
  out.open_array("attempts");
  for (size_t i = outcome.latest.size(); i-- > 0;) write_attempt(outcome.latest[i], out);
  out.close_array();
}

void write_record(const output::Outcome& outcome, const sip::Message& request, int64_t started_us,
                  const Additions& additions, json::Writer& out) {
  out.open_object();
  out.text("call_id", call_id_of(request));
  const std::string started_at = text::utc_time(started_us);
  out.text("started_at", started_at);
  out.number("started_us", started_us);
  out.text("method", request.method_text().substr(0, 32));
  out.flag("test", outcome.test);
  write_caller(outcome, request, out);
  out.text_or_null("dialled", shortened(sip::uri_text_of(request.first(HeaderId::to))));
  out.text_or_null("service", shortened(request.request_uri()));
  out.text_or_null("area", shortened(outcome.area));
  ecscf::write_locations(outcome, request, started_at, out);
  write_result(outcome, out);
  out.flag("confirmed", additions.confirmed);
  out.flag("late_answer", outcome.late_answer);
  out.text("id", text_of(RecordId::of(outcome)).view());
  // Control needs this key to be the last.
  if (additions.session != nullptr) write_session("policy_control", *additions.session, out);
  out.close_object();
}

}  // namespace

std::string RecordId::to_string() const { return std::string(text_of(*this).view()); }

std::string_view name(output::Outcome::Result result) {
  constexpr std::array names{"answered", "redirected", "failed",   "cancelled",
                             "ignored",  "stateless",  "location", "interrupted"};
  return names.at(static_cast<size_t>(result));
}

std::string_view result_of(const output::AttemptOutcome& attempt) {
  const output::Timeline& times = attempt.timeline;
  if (times.final_status != 0)
    return times.final_status < 300 ? "answered" : attempt.referred ? "referred" : "refused";
  if (attempt.garbled) return "garbled";
  if (times.progress != 0) return "ringing";
  if (times.ended != 0) return "unreachable";
  if (!attempt.missed) return "waiting";
  return times.trying != 0 ? "stalled" : "silent";
}

void append_record(const output::Outcome& outcome, int64_t started_us, const Additions& additions,
                   std::string& batch) {
  sip::Message request;
  request.parse(outcome.request);
  static thread_local json::Writer out;
  write_record(outcome, request, started_us, additions, out.clear());

  using Result = output::Outcome::Result;
  system::append({.started_us = started_us,
                  .is_location = outcome.result == Result::location,
                  .succeeded = outcome.result == Result::answered && additions.confirmed.value_or(true),
                  .test = outcome.test,
                  .id = text_of(RecordId::of(outcome)).view(),
                  .call_id = text::valid_utf8(call_id_of(request)),
                  .json = out.view()},
                 batch);
}

json::Value call_record(const output::Outcome& outcome, int64_t started_us, const Additions& additions) {
  sip::Message request;
  request.parse(outcome.request);
  json::Writer out;
  write_record(outcome, request, started_us, additions, out);
  return json::parse(out.view()).value_or(json::Value());
}

}  // namespace sos::records
