// Where each header of a message lies, and which one it is.
#pragma once

#include "parsers/sip/header_id.h"
#include "parsers/sip/line_scan.h"

namespace sos::sip {

// Offsets into the message. A line with no colon is an `other` header with an empty value.
struct Header {
  uint16_t begin;
  uint16_t end;  // past the line end
  uint16_t value;
  HeaderId id;
};

struct HeaderIndex {
  size_t count = 0;
  HeaderSet present, repeated;                      // neither says anything of `other`
  std::array<uint16_t, header_names.size()> first;  // for those that are present, the position in `headers`
  std::array<Header, max_lines> headers;
};

// Two versions of one function. Each also marks `lines` irregular if the first header starts with space.
void index_headers_avx2(std::string_view bytes, LineIndex& lines, HeaderIndex& index);
void index_headers_sse2(std::string_view bytes, LineIndex& lines, HeaderIndex& index);
// What they fall back on for compact names, folded lines and space before a colon.
void index_any_headers(std::string_view bytes, LineIndex& lines, HeaderIndex& index);

}  // namespace sos::sip
