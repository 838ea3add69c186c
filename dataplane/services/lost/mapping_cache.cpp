#include "dataplane/services/lost/mapping_cache.h"

#include <algorithm>
#include <vector>

namespace sos::lost {
namespace {

bool encloses(const geo::Ring& ring, geo::Position position) {
  bool inside = false;
  for (size_t i = 0; i + 1 < ring.size(); ++i)
    inside = inside != geo::passes_east_of(position, ring[i], ring[i + 1]);
  return inside;
}

}  // namespace

const body::LostAnswer* MappingCache::find(const Question& question, int64_t now_s) {
  const auto found = std::find_if(entries_.begin(), entries_.end(), [&](const Entry& entry) {
    const auto holds_it = [&](const geo::Ring& ring) {
      return question.position && encloses(ring, *question.position);
    };
    const std::vector<geo::Ring>& boundary = entry.answer.boundary;
    return entry.answer.expires_s > now_s && entry.question.subject == question.subject &&
           (entry.question.request == question.request ||
            std::any_of(boundary.begin(), boundary.end(), holds_it));
  });
  if (found == entries_.end()) return nullptr;
  entries_.splice(entries_.begin(), entries_, found);
  return &found->answer;
}

void MappingCache::add(const Question& question, const body::LostAnswer& answer, int64_t now_s) {
  std::erase_if(entries_, [&](const Entry& entry) { return entry.answer.expires_s <= now_s; });
  if (answer.expires_s <= now_s) return;
  entries_.push_front({question, answer});
  if (entries_.size() > capacity) entries_.pop_back();
}

}  // namespace sos::lost
