#include "dataplane/services/records/packed_outcome.h"

#include <string_view>

#include "parsers/text/ascii.h"

namespace sos::records {
namespace {

using output::AttemptOutcome;
using output::Outcome;

static_assert(std::is_trivially_copyable_v<Outcome>);
constexpr size_t fixed_part = sizeof(Outcome) - sizeof(Outcome::latest);  // the attempts come last
constexpr size_t longest_head = 8192;

}  // namespace

void pack(const Outcome& outcome, PackedOutcome& out) {
  out.clear() << std::string_view(reinterpret_cast<const char*>(&outcome), fixed_part)
              << static_cast<char>(outcome.latest.size());
  for (const AttemptOutcome& attempt : outcome.latest)
    out << std::string_view(reinterpret_cast<const char*>(&attempt), sizeof attempt) << attempt.pool
        << attempt.member << attempt.ibcf;
  const bool has_locations = outcome.located.source != output::Located::Source::not_sought ||
                             outcome.result == Outcome::Result::location;
  out << outcome.area << (has_locations ? outcome.request : outcome.request.substr(0, longest_head));
}

Outcome unpack(std::string_view packed) {
  const auto take = [&](size_t size) {
    const std::string_view taken = packed.substr(0, size);
    packed.remove_prefix(taken.size());
    return taken;
  };
  Outcome outcome;
  take(fixed_part).copy(reinterpret_cast<char*>(&outcome), fixed_part);
  for (char count = take(1).front(); count > 0; --count) {
    AttemptOutcome attempt;
    take(sizeof attempt).copy(reinterpret_cast<char*>(&attempt), sizeof attempt);
    for (std::string_view* text : {&attempt.pool, &attempt.member, &attempt.ibcf}) *text = take(text->size());
    outcome.latest.push(attempt);
  }
  outcome.area = take(outcome.area.size());
  outcome.request = packed;
  return outcome;
}

}  // namespace sos::records
