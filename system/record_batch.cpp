#include "system/record_batch.h"

#include <utility>

namespace sos::system {
namespace {

struct RecordHead {
  int64_t started_us;
  uint32_t id_size, call_id_size, json_size;
  uint8_t is_location, succeeded, test, unused;
};
static_assert(sizeof(RecordHead) == 24);

}  // namespace

void append(const BatchedRecord& record, std::string& batch) {
  const auto size_of = [](std::string_view text) { return static_cast<uint32_t>(text.size()); };
  const RecordHead head{record.started_us,
                        size_of(record.id),
                        size_of(record.call_id),
                        size_of(record.json),
                        static_cast<uint8_t>(record.is_location),
                        static_cast<uint8_t>(record.succeeded),
                        static_cast<uint8_t>(record.test),
                        0};
  batch.append(reinterpret_cast<const char*>(&head), sizeof head);
  batch.append(record.id).append(record.call_id).append(record.json);
}

Result<std::vector<BatchedRecord>> read_batch(std::string_view batch) {
  const auto take = [&](size_t size) { return std::exchange(batch, batch.substr(size)).substr(0, size); };
  std::vector<BatchedRecord> records;
  while (!batch.empty()) {
    RecordHead head{};
    batch.copy(reinterpret_cast<char*>(&head), sizeof head);
    if (batch.size() < sizeof head + head.id_size + head.call_id_size + head.json_size)
      return tl::make_unexpected("a batch of call records ends in the middle of one");
    take(sizeof head);
    records.push_back({head.started_us, head.is_location != 0, head.succeeded != 0, head.test != 0,
                       take(head.id_size), take(head.call_id_size), take(head.json_size)});
  }
  return records;
}

}  // namespace sos::system
