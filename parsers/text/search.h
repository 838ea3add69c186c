// Finds a few letters anywhere in a message, 32 bytes at a time.
#pragma once

#include "parsers/text/ascii.h"

namespace sos::text {

// Calls `is_it(position)` wherever these three lower-case letters or digits may stand, in either case, until
// it returns true. Returns whether it did.
template <char A, char B, char C, class IsIt>
bool find_where(std::string_view view, IsIt is_it) {
  const auto is = [&](size_t at, char c) {
    const __m128i block = _mm_loadu_si128(reinterpret_cast<const __m128i*>(view.data() + at));
    return _mm_cmpeq_epi8(block | _mm_set1_epi8(0x20), _mm_set1_epi8(c));
  };
  const auto hits_at = [&](size_t at) {
    return static_cast<uint32_t>(_mm_movemask_epi8(is(at, A) & is(at + 1, B) & is(at + 2, C)));
  };
  size_t at = 0;
  for (; at + 34 <= view.size(); at += 32) {
    for (uint32_t hits = hits_at(at) | hits_at(at + 16) << 16; hits != 0; hits &= hits - 1) {
      if (is_it(at + static_cast<size_t>(__builtin_ctz(hits)))) return true;
    }
  }
  for (; at + 3 <= view.size(); ++at) {
    if ((view[at] | 0x20) == A && (view[at + 1] | 0x20) == B && (view[at + 2] | 0x20) == C && is_it(at))
      return true;
  }
  return false;
}

}  // namespace sos::text
