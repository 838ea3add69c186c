// What is to be changed in a message, or answered to it, as plain values. message_writer.h makes the bytes.
#pragma once

#include <string_view>

#include "parsers/sip/header_id.h"
#include "parsers/text/bounded_list.h"

namespace sos::proxy {

// All that is not named here is copied byte for byte.
struct Edits {
  struct Added {
    sip::HeaderId id = sip::HeaderId::other;
    std::string_view value;
    bool brackets = false;
  };

  sip::HeaderSet drop;
  sip::HeaderSet filter;  // these lose each value, or each authentication parameter, that is `unwanted`
  bool (*unwanted)(sip::HeaderId id, std::string_view value) = nullptr;
  std::string_view authorization_end;  // one more parameter for each Authorization that is filtered
  text::BoundedList<Added, 10> add;
  std::string_view old_in_record_route, new_in_record_route;  // the first is a view into one such header
  text::BoundedList<std::string_view, 4> body_cuts;           // parts of the body to leave out, in order
};

// A response of our own.
struct Reply {
  uint16_t status = 0;
  std::string_view phrase;
  std::string_view headers;  // whole lines
  std::string_view body;
};

}  // namespace sos::proxy
