#include <filesystem>

#include "dataplane/services/journal/change_rings.h"
#include "dataplane/services/journal/format.h"
#include "dataplane/services/journal/journal_thread.h"
#include "parsers/text/hex.h"
#include "tests/harness/router.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

using output::SavedState;

constexpr journal::Clocks at_noon{{1}, TimePoint(100h), 500000h};

journal::Clocks later(Duration span) { return {at_noon.boot, at_noon.steady + span, at_noon.wall + span}; }

std::string block(uint64_t key, const std::string& bytes) {
  const auto head = journal::head_of({SavedState::Kind::dialog, key, 7, at_noon.steady + 1h, bytes});
  const std::string changes = std::string(head.data(), head.size()) + bytes;
  return journal::block_head(at_noon, changes) + changes;
}

std::string alive_in(const std::string& file, const journal::Clocks& now = at_noon) {
  const journal::Contents contents = journal::read(file, 42, now);
  std::string words = contents.fault;
  for (const SavedState& kept : contents.alive)
    words += std::string(kept.bytes) + std::to_string((kept.expires - now.steady) / 1min) + " ";
  return words;
}

TEST(Journal, TheLatestChangeForEachKeyCounts) {
  const std::string file =
      journal::header(42) + block(1, "a") + block(2, "b") + block(3, "c") + block(1, "d") + block(2, "");
  EXPECT_EQ(alive_in(file), "c60 d60 ");
  EXPECT_EQ(alive_in(file, later(59min)), "c1 d1 ");
  EXPECT_EQ(alive_in(file, later(60min)), "");
}

TEST(Journal, TheWallClockCountsOnlyAcrossAReboot) {
  const std::string file = journal::header(42) + block(1, "a");
  EXPECT_EQ(alive_in(file, {at_noon.boot, at_noon.steady + 10min, at_noon.wall + 900h}), "a50 ");
  EXPECT_EQ(alive_in(file, {{2}, TimePoint(1min), at_noon.wall + 20min}), "a40 ");
  EXPECT_EQ(alive_in(file, {{2}, TimePoint(1min), at_noon.wall - 900h}), "a60 ");
}

TEST(Journal, ACrashAtAnyByteLeavesAllEarlierBlocks) {
  const std::string earlier = journal::header(42) + block(1, "a");
  const std::string last = block(2, "the last one");
  for (size_t size = 0; size < last.size(); ++size) {
    for (const size_t blank : {0U, 4096U}) {
      const std::string file = earlier + last.substr(0, size) + std::string(blank, '\0');
      EXPECT_EQ(alive_in(file), "a60 ") << size;
      EXPECT_EQ(journal::read(file, 42, at_noon).usable_size, earlier.size());
    }
  }
}

TEST(Journal, DamageToAnyByteBeforeTheLastBlockIsSeen) {
  const std::string earlier = journal::header(42) + block(1, "a");
  for (size_t at = 0; at < earlier.size(); ++at) {
    std::string file = earlier + block(2, "b");
    file[at] ^= 0x10;
    const journal::Contents contents = journal::read(file, 42, at_noon);
    EXPECT_NE(contents.fault, "") << at;
    EXPECT_TRUE(contents.alive.empty());
  }
}

class ChangeFiles : public testing::Test {
 protected:
  ChangeFiles() { std::filesystem::create_directory(folder); }
  ~ChangeFiles() override {
    std::error_code ignored;
    std::filesystem::remove_all(folder, ignored);
  }

  static SavedState change(uint64_t key, std::string_view bytes) {
    return {SavedState::Kind::dialog, key, 7, at_noon.steady + 1h, bytes};
  }
  // What a new process makes of the rings, on top of a state file with one entry.
  std::string restored(uint32_t key_fingerprint = 42, TimePoint last_block = {}) const {
    const journal::ChangeRings rings(folder, 1, key_fingerprint);
    const std::string file = journal::header(42) + block(1, "filed");
    std::string words;
    for (const SavedState& kept :
         journal::read(file, 42, at_noon, [&](TimePoint) { return rings.earlier(last_block); }).alive)
      words += std::string(kept.bytes) + " ";
    return words;
  }
  std::string all_bytes() const {
    std::string bytes;
    for (const auto& file : std::filesystem::directory_iterator(folder))
      bytes += system::read_file(file.path()).value();
    return bytes;
  }

  const std::string folder = testing::TempDir() + "changes-" + text::random_id();
};

TEST_F(ChangeFiles, AChangeSurvivesUntilItIsFreedAndIsThenWiped) {
  journal::ChangeRings rings(folder, 2, 42);
  rings.push(0, change(1, ""));
  rings.push(1, change(2, "secret"));
  std::string taken;
  EXPECT_EQ(rings.take(taken, 1000), 2U);
  EXPECT_EQ(restored(), "secret ");

  rings.push(1, change(3, "later"));
  rings.free_taken();
  EXPECT_EQ(restored(), "filed later ");
  EXPECT_EQ(all_bytes().find("secret"), std::string::npos);
  EXPECT_EQ(restored(43), "filed ");
}

TEST_F(ChangeFiles, ThoseOfSeveralProcessesCountInTheirOrderUntilTheyAreRemoved) {
  journal::ChangeRings(folder, 3, 42).push(2, change(2, "first"));
  journal::ChangeRings(folder, 1, 42).push(0, change(2, "second"));
  EXPECT_EQ(restored(), "filed second ");
  journal::ChangeRings(folder, 1, 42).remove_earlier();
  EXPECT_EQ(restored(), "filed ");
}

TEST_F(ChangeFiles, ThoseFromBeforeAnotherProcessWroteTheStateFileAreOutOfDate) {
  journal::ChangeRings rings(folder, 1, 42);
  rings.push(0, change(2, "latest"));
  rings.note_block(at_noon.steady);
  EXPECT_EQ(restored(42, at_noon.steady), "filed latest ");
  EXPECT_EQ(restored(42, at_noon.steady + 1ns), "filed ");
}

TEST_F(ChangeFiles, StartsThatFailLeaveOnlyTheFilesOfTheLast) {
  for (int start = 0; start < 3; ++start) const journal::ChangeRings rings(folder, 2, 42);
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(folder), {}), 2);
}

TEST_F(ChangeFiles, ADamagedOrMissingFileIsCounted) {
  journal::ChangeRings(folder, 1, 42).push(0, change(2, "lost"));
  std::filesystem::resize_file(std::filesystem::directory_iterator(folder)->path(), 5000);
  EXPECT_EQ(journal::ChangeRings(folder, 1, 42).counters()[Counter::state_not_restored], 1U);

  journal::ChangeRings in_memory(folder + "/missing", 1, 42);
  EXPECT_EQ(in_memory.counters()[Counter::pending_files_missing], 1U);
  in_memory.push(0, change(2, "kept"));
  std::string taken;
  EXPECT_EQ(in_memory.take(taken, 1000), 1U);
}

TEST_F(ChangeFiles, AWorkerThatIsStalledAtTheStartStillGetsItsSavedState) {
  Router router;
  router.register_phone();
  auto saved = std::exchange(router.kept, {}).begin()->second;
  router.restart();
  const TimePoint now = std::chrono::steady_clock::now();
  saved.head.bytes = saved.bytes;
  saved.head.expires = now + 1h;
  const proxy::Key key{};
  journal::ChangeRings(folder, 1, proxy::Tokens::fingerprint(key)).push(0, saved.head);

  ASSERT_TRUE(
      system::replace_file(folder + "/state.journal", journal::header(proxy::Tokens::fingerprint(key))));

  int tries = 0;
  const auto call = [&](const journal::WorkerAccess::Job& job) {
    if (++tries > 3) job(router.engine(), router.now());
    return tries > 3;
  };
  const Counters counters;
  std::atomic<bool> restoring = true;
  journal::ChangeRings rings(folder, 1, proxy::Tokens::fingerprint(key));
  { const journal::JournalThread thread({{call, counters}}, rings, folder, key, now, restoring); }
  EXPECT_EQ(router.engine().registrations().size(), 1U);
  EXPECT_FALSE(restoring);
}

std::string asserted_for_a_call(Router& router) {
  return router.receive(router.new_call()).at(0).header("P-Asserted-Identity");
}

TEST(Restart, ARegistrationSurvivesUntilItExpires) {
  Router router("{}", {64, 4, 64}, 3);
  router.register_phone();
  router.wait(590s);
  router.restart();
  EXPECT_EQ(asserted_for_a_call(router), "<sip:alice@ims.mnc001.mcc262.3gppnetwork.org>");
  router.wait(11s);
  EXPECT_EQ(asserted_for_a_call(router), "");
  EXPECT_TRUE(router.kept.empty());
}

TEST(Restart, ARegistrationThatEndsDuringALongRestoreStaysGone) {
  Router router;
  router.register_phone();
  auto saved = std::exchange(router.kept, {}).begin()->second;
  router.restart();
  router.register_phone({.contact = "<sip:alice@10.45.0.7:5060>;expires=0"});
  saved.head.bytes = saved.bytes;
  router.engine().restore(saved.head, router.now());
  EXPECT_EQ(asserted_for_a_call(router), "");
}

TEST(Restart, ARegistrationThatEndedOrWasOverTlsStaysGone) {
  Router router;
  router.register_phone();
  router.register_phone({.contact = "<sip:alice@10.45.0.7:5060>;expires=0"});
  router.register_phone({.from = flow("10.45.0.8", Transport::tls)});
  ASSERT_EQ(router.engine().registrations().size(), 1U);
  router.restart();
  EXPECT_EQ(router.engine().registrations().size(), 0U);
}

TEST(Restart, KeepingAgainGivesAllThatIsAlive) {
  Router router("{}", {64, 4, 1000});
  for (int port = 1; port <= 600; ++port)
    router.register_phone({.from = flow("10.45.0.7:" + std::to_string(port)),
                           .via = "SIP/2.0/UDP 10.45.0.7:" + std::to_string(port)});
  router.kept.clear();
  for (size_t position = 0; router.engine().save_again(position);) continue;
  router.restart();
  EXPECT_EQ(router.engine().registrations().size(), 600U);
}

TEST(Restart, SavedStateThatIsCutShortIsCounted) {
  Router router;
  router.register_phone();
  router.kept.begin()->second.bytes.pop_back();
  router.restart();
  EXPECT_EQ(router.engine().registrations().size(), 0U);
  EXPECT_EQ(router.count(Counter::state_not_restored), 1U);
}

}  // namespace
}  // namespace sos::test
