// The files in which call records wait for control, as a new process reads them.
#include "dataplane/services/records/call_record.h"
#include "dataplane/services/records/member_tallies.h"
#include "dataplane/services/records/packed_outcome.h"
#include "dataplane/services/stored_ring.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::fuzz {
namespace {

using services::StoredRing;

void use_report(std::string_view packed) {
  const auto report = records::read_report(packed);
  const auto* outcome = report ? std::get_if<output::Outcome>(&*report) : nullptr;
  if (outcome == nullptr) return;
  require(lies_in(outcome->request, packed) && lies_in(outcome->why, packed), "its texts lie in the report");
  require(json::parse(records::call_record(*outcome, 0).dump()).has_value(), "a record is JSON");
  records::MemberTallies().add(*outcome);
}

// The input is also taken as one report, since few changes to a file get past its checksums.
void run_records(std::string_view input) {
  use_report(Exact(input).view());
  if (input.empty()) return;
  system::MappedFile memory = system::MappedFile::anonymous(input.size());
  const std::string_view file(memory.bytes().data(), input.copy(memory.bytes().data(), input.size()));
  auto ring = StoredRing::attach(std::move(memory));
  if (!ring) return;
  while (!ring->empty()) {
    const StoredRing::Entry entry = ring->read(ring->head());
    require(lies_in(entry.bytes, file), "an entry lies in the file");
    require(entry.next > ring->head() && entry.next <= ring->tail(), "reading moves toward the tail");
    use_report(entry.bytes);
    ring->free_before(entry.next);
  }
  require(!ring->push("new") || ring->read(ring->head()).bytes == "new", "a damaged ring can be used again");
}

Texts record_seeds() {
  test::Router pcscf, ecscf(test::as_ecscf());
  pcscf.answer(pcscf.receive(pcscf.new_call()).at(0), 500);
  ecscf.answer(ecscf.receive(test::from_pcscf()).at(0), 500);
  records::PackedOutcome confirmation;
  records::pack(output::Confirmation{.transaction = 1}, confirmation);
  Texts seeds{pcscf.packed_outcomes.at(0), ecscf.packed_outcomes.at(0), std::string(confirmation.view())};

  system::MappedFile memory = system::MappedFile::anonymous(StoredRing::header_size + 4096);
  const std::span<char> file = memory.bytes();
  StoredRing ring = StoredRing::format(std::move(memory));
  ring.push(std::string(3900, ' '));  // so that the reports wrap round
  ring.free_before(ring.tail());
  for (const std::string& report : seeds) ring.push(report);
  seeds.emplace_back(file.begin(), file.end());
  return seeds;
}

}  // namespace

const Target record_files{"records", run_records, record_seeds};

}  // namespace sos::fuzz
