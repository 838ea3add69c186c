// LoST mappings until they expire (RFC 5222 5.2): for the very same question, and for any position within a
// mapping's service boundary.
#pragma once

#include <list>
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

  // Times are seconds since 1970. Null if there is none.
  const body::LostAnswer* find(const Question& question, int64_t now_s);
  void add(const Question& question, const body::LostAnswer& answer, int64_t now_s);

 private:
  struct Entry {
    Question question;
    body::LostAnswer answer;
  };
  std::list<Entry> entries_;  // the last used first
};

}  // namespace sos::lost
