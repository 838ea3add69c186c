// The state file, and the registrations, associations and calls in it as an engine takes them back.
#include "dataplane/services/journal/format.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/handset.h"
#include "tests/harness/virtual_node.h"

namespace sos::fuzz {
namespace {

using namespace std::chrono_literals;

constexpr uint32_t signer = 7;
const journal::Clocks clocks{{1}, TimePoint(1000h), 480000h};

// Each piece is the changes of one block. It gets a true checksum here, or nothing behind that would be
// reached.
std::string file_of(const std::vector<Exact>& blocks) {
  std::string file = journal::header(signer);
  for (const Exact& changes : blocks)
    file.append(journal::block_head(clocks, changes.view())).append(changes.view());
  return file;
}

// Its own messages reach what was restored.
void use(const std::vector<output::SavedState>& alive) {
  test::VirtualNode node({{16, 1, 4, 4}},
                         {[](const test::Sent&) {}, [](const output::Outcome&) {}, [](uint64_t) {}});
  static const std::string ecscf = test::as_ecscf();
  node.configure(alive.front().kind == output::SavedState::Kind::dialog ? ecscf : "{}");
  node.for_each_engine([&](engine::Engine& engine) {
    for (const output::SavedState& kept : alive) engine.restore(kept, node.now());
    for (size_t position = 0; engine.save_again(position);) continue;
    if (engine.prepare_to_locate("call-1") == engine::Engine::Intervention::done)
      engine.locate("call-1", node.now());
    engine.release("call-1", node.now());
  });
  node.receive(test::Request{}.text(), test::flow("10.45.0.7"));
  require(node.count(Counter::emergency_requests) == 1, "no saved state keeps a call from being routed");
}

void run_state(std::string_view input) {
  journal::read(Exact(journal::header(signer) + std::string(input)).view(), signer,
                {{2}, clocks.steady, clocks.wall});
  const Exact file(file_of(pieces_of(input, 8)));
  const journal::Contents contents = journal::read(file.view(), signer, clocks);
  if (!contents.fault.empty()) return;
  for (const output::SavedState& kept : contents.alive)
    require(lies_in(kept.bytes, file.view()), "a change lies in the file");
  const Exact torn(file.view().substr(0, file.view().size() - input.size() / 2));
  require(journal::read(torn.view(), signer, clocks).fault.empty(),
          "a file that a crash cut short can be used");
  if (!contents.alive.empty()) use(contents.alive);
}

std::string changes_of(test::Router& router) {
  std::string changes;
  for (auto& [key, saved] : router.kept) {
    saved.head.bytes = saved.bytes;
    const journal::ChangeHead head = journal::head_of(saved.head);
    changes.append(head.data(), head.size()).append(saved.bytes);
  }
  return changes;
}

Texts state_seeds() {
  test::Router pcscf, ecscf(test::as_ecscf());
  pcscf.register_phone();
  const std::string first = changes_of(pcscf);
  pcscf.register_for_emergency();
  test::Handset{.router = pcscf, .address = "10.45.0.8"}.authenticate();
  ecscf.answer(ecscf.receive(test::from_pcscf()).at(0), 200, "Contact: <sip:psap@10.60.0.12>\n");
  return {joined({first, changes_of(pcscf)}), changes_of(ecscf), journal::block_head(clocks, first) + first};
}

}  // namespace

const Target state_file{"state", run_state, state_seeds};

}  // namespace sos::fuzz
