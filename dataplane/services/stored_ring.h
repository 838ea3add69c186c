// A queue of byte strings in a memory-mapped file, which the next process finds as this one left it.
// docs/architecture.md has the fields.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "dataplane/base/time_point.h"
#include "system/mapped_file.h"

namespace sos::services {

// For one producer thread and one consumer thread. Neither takes a lock, allocates or makes a system call.
// A single store adds or frees an entry, so the process may be killed at any instant. Unlike channels::Ring
// it trusts nothing that it reads, since a file may be damaged.
class StoredRing {
 public:
  static constexpr uint32_t version = 1;  // also covers the form of the entries
  static constexpr size_t header_size = 192;

  // Formats zeroed memory as an empty ring.
  static StoredRing format(system::MappedFile memory);
  // Takes memory that was formatted before. The error says why it cannot be used.
  static system::Result<StoredRing> attach(system::MappedFile memory);

  // For the producer. The entry is `first` followed by `second`. Returns false if there is no room.
  bool push(std::string_view first, std::string_view second = "");
  size_t capacity() const { return capacity_; }
  // For either thread: the bytes that its entries occupy.
  uint64_t used() const { return tail() - head(); }

  // The rest is for the consumer. Positions count bytes, and only ever grow.
  struct Entry {
    std::string_view bytes;  // empty if the entry is damaged; valid until the entry is freed
    uint64_t next = 0;       // the position after it
  };
  uint64_t head() const;  // the position of the oldest entry
  uint64_t tail() const;  // the position after the newest
  bool empty() const { return head() == tail(); }
  // `position` is head() or an entry's `next`, and is below tail(). If an entry's size is damaged, all later
  // entries are given up with it.
  Entry read(uint64_t position) const;
  // The same without the check for damage, for an entry that this thread has just pushed.
  Entry read_own(uint64_t position) const { return locate(position).entry; }
  void free_before(uint64_t position);
  // The same, for entries that hold secrets.
  void wipe_before(uint64_t position);

  // The wall clock minus the steady clock, as last noted. It dates the entries of a process that has died.
  Duration clock_offset() const;
  void note_clock_offset(Duration offset);

  // A time on the steady clock that the consumer has noted for the next process.
  TimePoint noted_time() const;
  void note_time(TimePoint time);

  // False if the entries will end with this process.
  bool is_in_a_file() const { return memory_.is_file(); }

 private:
  struct Header;
  struct Unchecked {
    Entry entry;
    uint64_t start = 0;  // its position, after any wrap
    uint32_t checksum = 0;
  };

  explicit StoredRing(system::MappedFile memory)
      : memory_(std::move(memory)), capacity_(memory_.bytes().size() - header_size) {}
  Header& header() const;
  Unchecked locate(uint64_t position) const;
  char* at(uint64_t offset) const { return memory_.bytes().data() + header_size + offset; }

  system::MappedFile memory_;
  size_t capacity_;
};

}  // namespace sos::services
