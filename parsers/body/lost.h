// The messages of LoST (RFC 5222): findService, and the answers to it.
#pragma once

#include <string>
#include <vector>

#include "parsers/body/pidf.h"

namespace sos::body {

// Asks by the position if there is one, else by the civic address.
std::string find_service(std::string_view service, const Location& location);

struct LostAnswer {
  enum class Kind : uint8_t { mapping, redirect, error };
  Kind kind = Kind::error;
  std::vector<std::string> uris;
  // In seconds since 1970; 0 for an answer that must not be cached.
  int64_t expires_s = 0;
  // The service boundary, within which the mapping is valid. Empty if the server sent none, or one in a form
  // that we cannot test.
  std::vector<geo::Ring> boundary;
  std::string target;  // of a redirect: a server's name
  std::string remark;  // the warnings of a mapping, or what the error is
};

LostAnswer read_lost_answer(std::string_view document);

}  // namespace sos::body
