// Caches LoST mappings until they expire (RFC 5222 5.2). A mapping answers the same question again, and also
// a question for any other position within its service boundary.
#pragma once

#include <cstdint>
#include <list>
#include <optional>
#include <string>

#include "parsers/body/lost.h"

namespace sos::lost {

class MappingCache {
 public:
  static constexpr size_t capacity = 4096;

  struct Question {
    std::string subject;  // the server's URL and the service
    std::string request;
    std::optional<geo::Position> position;
  };

  // Times are in seconds since 1970. find() returns null if no mapping applies.
  const body::LostAnswer* find(const Question& question, int64_t now_s);
  void add(const Question& question, const body::LostAnswer& answer, int64_t now_s);

 private:
  struct Entry {
    Question question;
    body::LostAnswer answer;
  };
  std::list<Entry> entries_;  // most recently used first
};

}  // namespace sos::lost
