#include "dataplane/services/records/report_channels.h"

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <set>

namespace sos::records {
namespace {

constexpr size_t worker_ring_capacity = size_t{4} << 20;

std::set<std::string> worker_files_in(const std::string& run_dir) {
  std::set<std::string> paths;
  std::error_code error;
  for (std::filesystem::directory_iterator file(run_dir, error), end; file != end; file.increment(error)) {
    const std::string name = file->path().filename();
    if (name.starts_with("records-worker-") && name.ends_with(".ring")) paths.insert(run_dir + "/" + name);
  }
  return paths;
}

}  // namespace

ReportChannels::ReportChannels(const std::string& run_dir, size_t workers) {
  std::set<std::string> found = worker_files_in(run_dir);
  for (size_t worker = 0; worker < workers; ++worker) {
    for (const char* kind : {"failed", "answered"}) {
      const std::string path = fmt::format("{}/records-worker-{}-{}.ring", run_dir, worker, kind);
      rings_.push_back(open_ring(path, worker_ring_capacity, faults_));
      found.erase(path);
    }
  }
  left_over_.assign(found.begin(), found.end());
  for (const std::string& path : left_over_) rings_.push_back(open_ring(path, worker_ring_capacity, faults_));
}

bool ReportChannels::push(size_t worker, bool is_failure, std::string_view packed) {
  StoredRing& ring = rings_[2 * worker + (is_failure ? 0 : 1)];
  const bool has_room = ring.push(packed);
  if (ring.used() > worker_ring_capacity / 16) wakeup_.raise();
  return has_room;
}

void ReportChannels::drain(Duration clock_offset, const Handler& handle) {
  for (StoredRing& ring : rings_) {
    const Duration offset = is_first_drain_ ? ring.clock_offset() : clock_offset;
    for (const uint64_t end = ring.tail(); ring.head() < end;) {
      const StoredRing::Entry entry = ring.read(ring.head());
      handle(entry.bytes, offset);
      ring.free_before(entry.next);
    }
    ring.note_clock_offset(clock_offset);
  }
  is_first_drain_ = false;
  // The workers read rings_ without a lock, so it may change only before they start.
  for (; !left_over_.empty(); left_over_.pop_back()) {
    unlink(left_over_.back().c_str());
    rings_.pop_back();
  }
}

}  // namespace sos::records
