// The thread that takes the workers' call records and traced messages. A worker only ever copies into a ring
// of its own, and counts what does not fit, so neither a slow reader nor a dead one can hold it up.
#pragma once

#include "dataplane/services/records/call_log.h"
#include "dataplane/workers/shared_resources.h"
#include "system/event_loop.h"

namespace sos::node {

class Recorder {
 public:
  // Throws if the HEP socket cannot be made.
  explicit Recorder(workers::SharedResources& shared);
  ~Recorder();

  records::CallLog& calls() { return calls_; }
  const Counters& counters() const { return counters_; }

  // For any thread. A trace ends by itself when nobody has read it for a few seconds.
  json::Value open_trace(const std::string& caller);
  json::Value read_trace(int64_t id, bool close);

 private:
  struct Trace {
    records::TraceFilter filter;
    TimePoint last_read;
    std::vector<packets::TracedMessage> messages;
    size_t bytes = 0;
    uint64_t lost = 0;
  };

  void collect();
  void log_outcome(const output::Outcome& outcome);
  void on_traced(const channels::Label& label, std::string_view record, Duration clock_offset);
  void publish_filter();

  Counters counters_;
  workers::SharedResources& shared_;
  records::CallLog calls_;
  std::array<size_t, 2> lines_this_second_{};  // of answered calls, and of all others
  system::Descriptor hep_;
  std::mutex traces_mutex_;
  std::map<int64_t, Trace> traces_;
  int64_t last_trace_;
  system::EventLoop loop_;
};

}  // namespace sos::node
