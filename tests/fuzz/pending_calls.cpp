// The file of pending calls, as a new process reads it.
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/virtual_node.h"

namespace sos::fuzz {
namespace {

using namespace std::chrono_literals;
using failover::PendingStore;

constexpr config::Tables small_tables{4, 1, 4, 4};
uint32_t harness_key() { return proxy::Tokens::fingerprint({1, 2, 3}); }

// The input is a letter for the role and then the parts of one call, since few changes to a whole file would
// get past its checksums.
void run_pending(std::string_view input) {
  if (input.empty()) return;
  const system::MappedFile file = system::MappedFile::anonymous(PendingStore::memory_size(small_tables));
  PendingStore store(file.bytes(), small_tables, harness_key());
  const uint32_t slot = store.take(0).value_or(0);
  const std::vector<Exact> parts = pieces_of(input.substr(1), failover::part_count);
  for (size_t part = 0; part < parts.size(); ++part)
    store.update(slot, static_cast<failover::Part>(part), parts[part].view());

  test::VirtualNode node({small_tables},
                         {[](const test::Sent&) {}, [](const output::Outcome&) {}, [](uint64_t) {}});
  static const std::string ecscf = test::as_ecscf();
  node.configure(input.front() == 'e' ? ecscf : "{}");
  node.for_each_engine([&](engine::Engine& engine) { engine.resume(file.bytes(), node.now()); });
  node.advance_to(node.now() + 20s);
  node.restart();
  node.advance_to(node.now() + 1s);
  node.receive(test::Request{.uri = "urn:service:sos", .call_id = "next"}.text(), test::flow("10.45.0.9"));
  require(node.count(Counter::emergency_requests) == 1, "no saved call keeps another from being routed");
}

std::string saved_call_of(const test::Router& router, char role) {
  const failover::EarlierStore file(router.pending_memory[0].bytes(), harness_key());
  std::string input(1, role);
  for (const std::string_view part : file.read(file.slots()[0]).value_or(failover::EarlierStore::Parts{}))
    input.append(part).append(separator);
  return input;
}

// Each role's call while its member is silent, has rung, has failed it and has answered it.
Texts pending_seeds() {
  Texts seeds;
  for (const char role : {'p', 'e'}) {
    for (const int status : {0, 180, 486, 200}) {
      test::Router router(role == 'e' ? test::as_ecscf() : "{}");
      const test::Sent sent = router.receive(role == 'e' ? test::from_pcscf() : test::Request{}).at(0);
      if (status != 0) router.answer(sent, status);
      seeds.push_back(saved_call_of(router, role));
    }
  }
  return seeds;
}

}  // namespace

const Target pending_calls{"pending", run_pending, pending_seeds};

}  // namespace sos::fuzz
