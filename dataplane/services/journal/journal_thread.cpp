#include "dataplane/services/journal/journal_thread.h"

#include <sodium.h>

#include <atomic>
#include <chrono>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "dataplane/engine/dispatcher.h"
#include "system/log.h"

namespace sos::journal {
namespace {

using namespace std::chrono_literals;

constexpr size_t block_size = size_t{1} << 20;

std::string error_of(const system::Result<>& result) { return result ? "" : result.error(); }

}  // namespace

JournalThread::JournalThread(std::vector<WorkerAccess> workers, ChangeRings& changes,
                             const std::string& state_dir, const proxy::Key& token_key, TimePoint started,
                             std::atomic<bool>& restoring)
    : workers_(std::move(workers)),
      changes_(changes),
      file_(state_dir + "/state.journal", proxy::Tokens::fingerprint(token_key)) {
  block_.reserve(2 * block_size);  // a reallocation would leave keys behind in freed memory
  const Clocks now = read_clocks();
  changes.note_block(now.steady);
  file_.load(
      now, [&](TimePoint last_block) { return changes.earlier(last_block); },
      [&](const std::vector<output::SavedState>& saved) { restore(saved, started); });
  restoring = false;
  changes.forget_earlier();
  if (file_.takes_blocks()) changes.remove_earlier();
  if (file_.size() == 0) sync_and_compact();  // there is no file to append to yet
  loop_.when_readable(changes.wakeup().descriptor(),
                      [this] { changes_.wakeup().serve([this] { flush(); }); });
  loop_.every(1s, [this] {
    flush();
    sync_and_compact();
  });
  loop_.start("sos-state");
}

JournalThread::~JournalThread() {
  loop_.stop();
  flush();
  file_.sync();
}

void JournalThread::restore(const std::vector<output::SavedState>& saved, TimePoint started) {
  constexpr size_t batch = 1024;
  for (size_t number = 0; number < workers_.size(); ++number) {
    for (size_t next = 0; next < saved.size();) {
      const bool responds = workers_[number].call([&](engine::Engine& engine, TimePoint) {
        for (size_t count = 0; count < batch && next < saved.size(); ++next) {
          if (engine::owner_of(saved[next], workers_.size()) != number) continue;
          engine.restore(saved[next], started);
          ++count;
        }
      });
      if (!responds) log::warning("worker {} is slow to take its saved state", number);
    }
  }
  if (!saved.empty()) log::info("restored {} registrations, associations and calls", saved.size());
}

void JournalThread::flush() {
  const std::lock_guard lock(mutex_);
  drain_changes();
}

// It stops after as much as the rings can hold, even if the workers keep adding.
void JournalThread::drain_changes() {
  for (size_t blocks = 0; blocks <= workers_.size() * ChangeRings::capacity / block_size; ++blocks) {
    const size_t count = changes_.take(block_, block_size);
    if (count == 0) return;
    const Clocks now = read_clocks();
    changes_.note_block(now.steady);
    if (const auto written = file_.append(now, block_); !written) write_error_ = written.error();
    if (!write_error_.empty()) counters_.add(Counter::state_not_saved, count);
    // While the disk is full, the rings keep what they can for the next process.
    file_.takes_blocks() ? changes_.free_taken() : changes_.free_taken_if_half_full();
    const bool is_full = block_.size() >= block_size;
    sodium_memzero(block_.data(), block_.size());
    block_.clear();
    if (!is_full) return;
  }
}

uint64_t JournalThread::changes_lost() const {
  uint64_t sum = 0;
  for (const WorkerAccess& worker : workers_) sum += worker.counters[Counter::state_not_saved];
  return sum;
}

// Syncs the file, and rewrites it when that is due. A rewrite limits the file's size, removes expired keys
// from the disk within an hour, and restores changes that were lost.
void JournalThread::sync_and_compact() {
  const TimePoint now = std::chrono::steady_clock::now();
  {
    const std::lock_guard lock(mutex_);
    file_.sync();
    const bool behind = !write_error_.empty() || changes_lost() != rewritten_losses_;
    const bool grown = file_.size() > 2 * rewritten_size_ + 16 * block_size;
    const bool due = rewritten_at_ == TimePoint{} || now - rewritten_at_ > (behind || grown ? 2s : 1h);
    if (!due) return;
  }
  const auto done = rewrite();
  rewritten_at_ = std::chrono::steady_clock::now();
  if (!done && !failing_) log::warning("{}; a restart would lose the latest registrations", done.error());
  if (done && failing_) log::info("the state file is up to date again");
  failing_ = !done;
}

system::Result<> JournalThread::rewrite() {
  std::unique_lock lock(mutex_);
  drain_changes();
  write_error_ = error_of(file_.begin_successor());
  rewritten_losses_ = changes_lost();
  for (const WorkerAccess& worker : workers_) {
    bool more = true;
    for (size_t position = 0; more && write_error_.empty();) {
      lock.unlock();
      const bool responds =
          worker.call([&](engine::Engine& engine, TimePoint) { more = engine.save_again(position); });
      lock.lock();
      drain_changes();
      if (!responds) write_error_ = "a worker is stuck";
    }
  }
  if (write_error_.empty()) write_error_ = error_of(file_.promote_successor());
  if (write_error_.empty()) {
    changes_.free_taken();
    changes_.remove_earlier();
  }
  file_.drop_successor();
  rewritten_size_ = file_.size();
  return write_error_.empty() ? system::Result<>{} : tl::make_unexpected(write_error_);
}

}  // namespace sos::journal
