// The call records that sosrouter-control has yet to store. They wait in two files in run_dir, so the next
// process hands over what this one could not.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/hash_index.h"
#include "dataplane/services/records/call_record.h"
#include "dataplane/services/records/packed_outcome.h"
#include "dataplane/services/records/ring_file.h"

namespace sos::records {

// Only one thread at a time may call add(). Any thread may call the other functions.
class CallLog {
 public:
  // There are two queues of `capacity` bytes each: one for failures and one for successes, so that successes
  // never crowd out failures. A full queue drops its oldest record, and counts it.
  CallLog(const std::string& run_dir, size_t capacity, Counters& counters);

  // `report` is what read_report() made of `packed`. `clock_offset` converts the workers' steady clock to the
  // time since 1970. Returns true for a call's first final outcome, and false for all that only updates a
  // record or will itself be replaced.
  bool add(const Report& report, std::string_view packed, Duration clock_offset);

  // Forgets the reports of `run` up to number `after`, which sosrouter-control has stored, and returns the
  // next ones. So each is returned again until it is safely on disk. The reply is {"run", "last", "more",
  // "confirmations", "sessions"}, with the records as its "attachment", in the form of system/record_batch.h.
  // A confirmation or a session is merged into its record, if that is in the same batch. Otherwise a
  // confirmation is {"id", "confirmed"}. A session is then {"id", "json"}, with the text of its record's key
  // "policy_control".
  json::Value hand_over_batch(const std::string& run, int64_t after);
  // The same for the control of release 0.1.0, with "records" in place of the attachment.
  json::Value hand_over(const std::string& run, int64_t after);
  // The number of records, without what adds to them.
  size_t waiting() const;
  bool survives_restart() const { return queues_[0].ring.is_in_a_file() && queues_[1].ring.is_in_a_file(); }

 private:
  // Precedes each report in a queue's ring.
  struct Stamp {
    int64_t number = 0;  // orders the reports of both queues
    int64_t started_us = 0;
  };
  struct Entry {
    enum class Kind : uint8_t { record, addition, moved };  // an addition is a confirmation or a session
    int64_t number;
    std::string_view stamped;  // in the ring
    uint64_t next;             // the ring's position after it
    Kind kind;
  };
  struct Queue {
    StoredRing ring;
    std::deque<Entry> entries;
    size_t records = 0;
    void index(const Entry& entry);
    void pop();
  };
  // Copies of stamped reports.
  struct Batch {
    struct Place {
      size_t offset, size;
    };
    std::string bytes;
    std::vector<Place> records, additions;
    int64_t last = 0;  // the highest number among them

    std::string_view at(Place place) const {
      return std::string_view(bytes).substr(place.offset, place.size);
    }
  };
  struct Recent {
    RecordId id;
    int64_t number = 0;  // of its final outcome
    tables::HashLink<Recent> link;
  };
  Queue& successes() { return queues_[0]; }
  Queue& failures() { return queues_[1]; }

  static Stamp stamp_of(std::string_view stamped);
  void load(Queue& queue);
  void append(Queue& queue, Entry::Kind kind, int64_t started_us, std::string_view packed);
  Recent* find_recent(const RecordId& id) const;
  bool remember(const output::Outcome& outcome, int64_t number);
  void move_to_failures(const RecordId& id);
  Batch next_batch(const std::string& run, int64_t after);
  // Gives each record of the next batch to `take`, and returns the rest of the reply.
  using TakeRecord = std::function<void(const output::Outcome&, int64_t started_us, const Additions&)>;
  json::Value hand_over_to(const std::string& run, int64_t after, const TakeRecord& take);

  const std::string run_;  // different after each start
  Counters& counters_;
  mutable std::mutex mutex_;
  std::array<Queue, 2> queues_;
  int64_t last_number_ = 0;
  // A record of the latest batch that had to make room is lost only if control has not stored that batch. Its
  // next request tells.
  int64_t last_handed_over_ = 0;
  uint64_t dropped_since_handed_over_ = 0;
  // The latest calls that have a final outcome, also if control has stored it. The oldest is overwritten.
  std::vector<Recent> recent_;
  tables::HashIndex<Recent, &Recent::link> recent_by_id_;
  size_t remembered_ = 0;
};

}  // namespace sos::records
