#include "dataplane/services/records/packed_outcome.h"

#include <array>
#include <cstring>
#include <string_view>
#include <type_traits>

#include "dataplane/base/tables/packing.h"

namespace sos::records {
namespace {

using output::AttemptOutcome;
using output::Confirmation;
using output::Outcome;

enum class ReportKind : uint8_t { outcome = 1, confirmation = 2, session = 3 };

constexpr size_t longest_text = 512;

// Writes what tables::Unpacker reads. tables::Packer's own buffer is too small for a request with its body.
class FieldWriter {
 public:
  explicit FieldWriter(PackedOutcome& out) : out_(out) {}

  void operator()(const tables::Plain auto&... fields) { tables::pack_plain(out_, fields...); }
  // A text must be passed by itself.
  void operator()(std::string_view text) {
    text = text.substr(0, longest_text);
    (*this)(static_cast<uint16_t>(text.size()));
    out_ << text;
  }

 private:
  PackedOutcome& out_;
};

template <class Archive, class Fields>
void outcome_fields(Archive& archive, Fields& outcome) {
  archive(outcome.transaction, outcome.received, outcome.test, outcome.result, outcome.by_policy,
          outcome.requested, outcome.late_answer, outcome.located.source, outcome.located.document,
          outcome.attempts, outcome.status, outcome.elapsed, outcome.phone.remote.address,
          outcome.phone.remote.port, outcome.phone.listener, outcome.phone.transport, outcome.phone.slot);
  archive(outcome.area);
}

template <class Archive, class Fields>
void attempt_fields(Archive& archive, Fields& attempt) {
  auto& times = attempt.timeline;
  archive(attempt.hop.address, attempt.hop.port, attempt.sent, times.trying, times.progress, times.cancelled,
          times.ended, times.progress_status, times.final_status, attempt.missed, attempt.referred,
          attempt.garbled);
  archive(attempt.pool);
  archive(attempt.member);
  archive(attempt.ibcf);
}

template <class Archive, class Fields>
void confirmation_fields(Archive& archive, Fields& confirmation) {
  archive(confirmation.transaction, confirmation.received, confirmation.test, confirmation.confirmed);
}

template <class Archive, class Fields>
void session_report_fields(Archive& archive, Fields& report) {
  archive(report.transaction, report.received, report.interface, report.state, report.bearer);
  output::identity_fields(archive, report.identity);
}

std::optional<Report> read_session_report(tables::Unpacker& unpacker) {
  using output::SessionReport;
  SessionReport report;
  session_report_fields(unpacker, report);
  while (unpacker.is_whole() && !unpacker.rest().empty()) {
    output::TimedStep step;
    unpacker(step);
    if (step.step > output::PolicyStep::abort_only || !report.steps.push(step)) return std::nullopt;
  }
  if (!unpacker.is_whole() || report.state > SessionReport::State::abandoned ||
      report.bearer > SessionReport::Bearer::released)
    return std::nullopt;
  return report;
}

// Times within this bound can be added without overflow.
bool is_plausible(Duration time) { return time > Duration::min() / 4 && time < Duration::max() / 4; }

std::optional<Report> read_outcome(tables::Unpacker& unpacker) {
  Outcome outcome;
  outcome_fields(unpacker, outcome);
  uint8_t attempts = 0;
  unpacker(attempts);
  for (; attempts > 0; --attempts) {
    AttemptOutcome attempt;
    attempt_fields(unpacker, attempt);
    if (!is_plausible(attempt.sent) || !outcome.latest.push(attempt)) return std::nullopt;
  }
  const std::string_view rest = unpacker.rest();
  const size_t end_of_why = rest.find('\0');
  if (!unpacker.is_whole() || end_of_why == std::string_view::npos ||
      outcome.result > Outcome::Result::interrupted ||
      outcome.located.source > output::Located::Source::lost || outcome.phone.transport > Transport::tls ||
      !is_plausible(outcome.received.time_since_epoch()) || !is_plausible(outcome.elapsed))
    return std::nullopt;
  outcome.why = rest.data();
  outcome.request = rest.substr(end_of_why + 1, sip::max_message_size);
  return outcome;
}

}  // namespace

void pack(const Outcome& outcome, PackedOutcome& out) {
  FieldWriter writer(out.clear());
  writer(ReportKind::outcome);
  outcome_fields(writer, outcome);
  writer(static_cast<uint8_t>(outcome.latest.size()));
  for (const AttemptOutcome& attempt : outcome.latest) attempt_fields(writer, attempt);
  out << std::string_view(outcome.why).substr(0, longest_text) << '\0'
      << outcome.request.substr(0, sip::max_message_size);
}

void pack(const Confirmation& confirmation, PackedOutcome& out) {
  FieldWriter writer(out.clear());
  writer(ReportKind::confirmation);
  confirmation_fields(writer, confirmation);
}

void pack(const output::SessionReport& report, PackedOutcome& out) {
  FieldWriter writer(out.clear());
  writer(ReportKind::session);
  session_report_fields(writer, report);
  for (const output::TimedStep& step : report.steps) writer(step);
}

std::optional<Report> read_report(std::string_view packed) {
  tables::Unpacker unpacker(packed);
  ReportKind kind{};
  unpacker(kind);
  if (kind == ReportKind::outcome) return read_outcome(unpacker);
  if (kind == ReportKind::session) return read_session_report(unpacker);
  Confirmation confirmation;
  confirmation_fields(unpacker, confirmation);
  if (kind != ReportKind::confirmation || !unpacker.is_whole()) return std::nullopt;
  return confirmation;
}

Outcome unpack(std::string_view packed) { return std::get<Outcome>(read_report(packed).value()); }

}  // namespace sos::records
