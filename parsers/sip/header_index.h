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
  HeaderSet present, repeated;                      // not meaningful for HeaderId::other
  std::array<uint16_t, header_names.size()> first;  // for those that are present, the position in `headers`
  std::array<Header, max_lines> headers;
};

// Fill `index` from `lines`, with AVX2 or SSE2. Both also mark `lines` irregular if the first header starts
// with white space.
void index_headers_avx2(std::string_view bytes, LineIndex& lines, HeaderIndex& index);
void index_headers_sse2(std::string_view bytes, LineIndex& lines, HeaderIndex& index);
// The slow path of those two, for compact names, folded lines and white space before a colon.
void index_any_headers(std::string_view bytes, LineIndex& lines, HeaderIndex& index);

}  // namespace sos::sip
