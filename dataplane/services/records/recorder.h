// The thread that collects the workers' call records and traced messages. A worker only copies into its own
// rings, and counts what does not fit, so a slow or dead reader cannot delay it.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/base/published.h"
#include "dataplane/engine/routing/listeners.h"
#include "dataplane/services/messages.h"
#include "dataplane/services/records/call_log.h"
#include "dataplane/services/records/member_tallies.h"
#include "dataplane/services/records/report_channels.h"
#include "dataplane/services/records/trace.h"
#include "parsers/json/value.h"
#include "system/descriptor.h"
#include "system/event_loop.h"

namespace sos::records {

class Recorder {
 public:
  // Construct it before the workers start. `trace_rings` has one element for each worker. The recorder tells
  // the workers what to trace through `trace_filter`. Throws if the HEP socket cannot be opened.
  Recorder(const config::Node& node, const routing::Listeners& listeners, ReportChannels& outcomes,
           std::deque<services::TraceRing>& trace_rings, Published<TraceFilter>& trace_filter);
  ~Recorder();

  // For any thread. Takes all that the workers have reported so far, which otherwise happens within 100 ms.
  void catch_up();

  CallLog& calls() { return calls_; }
  const MemberTallies& tallies() const { return tallies_; }
  const Counters& counters() const { return counters_; }

  // For any thread. A trace ends by itself when nobody has read it for a few seconds.
  json::Value open_trace(const std::string& caller);
  json::Value read_trace(int64_t id, bool close);

 private:
  struct Trace {
    TraceFilter filter;
    TimePoint last_read;
    std::vector<packets::TracedMessage> messages;
    size_t bytes = 0;
    uint64_t lost = 0;
  };

  void poll();
  void on_report(std::string_view packed, Duration clock_offset);
  bool may_log(bool fine);
  void log_outcome(const output::Outcome& outcome);
  void on_traced(const services::TracedSip& traced, std::string_view bytes, Duration clock_offset);
  void publish_filter();

  Counters counters_;
  const config::Node& node_;
  const routing::Listeners& listeners_;
  ReportChannels& outcomes_;
  std::deque<services::TraceRing>& trace_rings_;
  Published<TraceFilter>& trace_filter_;
  std::mutex draining_;  // for the reading end of the rings, the counters and the count of log lines
  CallLog calls_;
  MemberTallies tallies_;
  std::array<size_t, 2> lines_this_second_{};  // for answered or cancelled calls, and for all others
  system::Descriptor hep_;
  std::mutex traces_mutex_;
  std::map<int64_t, Trace> traces_;
  int64_t last_trace_;
  system::EventLoop loop_;
  std::function<void(std::chrono::milliseconds)> schedule_poll_ = loop_.timer([this] { poll(); });
};

}  // namespace sos::records
