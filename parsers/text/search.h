// Finds a few letters anywhere in a message, 32 bytes at a time.
#pragma once

#include "parsers/text/ascii.h"

namespace sos::text {

// Calls `is_it(position)` at each place where A, B and C (lower-case letters or digits) may occur in a row,
// in either case. Stops and returns true as soon as `is_it` does. It may be called twice for one position.
template <char A, char B, char C, class IsIt>
bool find_where(std::string_view view, IsIt is_it) {
  constexpr size_t step = 32;
  if (view.size() < step + 2) {
    for (size_t at = 0; at + 3 <= view.size(); ++at) {
      if ((view[at] | 0x20) == A && (view[at + 1] | 0x20) == B && (view[at + 2] | 0x20) == C && is_it(at))
        return true;
    }
    return false;
  }
  const auto is = [&](size_t at, char c) {
    const __m128i block = _mm_loadu_si128(reinterpret_cast<const __m128i*>(view.data() + at));
    return _mm_cmpeq_epi8(block | _mm_set1_epi8(0x20), _mm_set1_epi8(c));
  };
  const auto found_in = [&](size_t at) {
    const __m128i low = is(at, A) & is(at + 2, C);
    const __m128i high = is(at + 16, A) & is(at + 18, C);
    if (_mm_movemask_epi8(low | high) == 0) [[likely]]
      return false;
    auto hits = static_cast<uint32_t>(_mm_movemask_epi8(low & is(at + 1, B)) |
                                      _mm_movemask_epi8(high & is(at + 17, B)) << 16);
    while (hits != 0 && !is_it(at + static_cast<unsigned>(__builtin_ctz(hits)))) hits &= hits - 1;
    return hits != 0;
  };
  const size_t last = view.size() - step - 2;
  for (size_t at = 0; at < last; at += step) {
    if (found_in(at)) return true;
  }
  return found_in(last);
}

// Case-insensitive search for `word`, which must start with A, B and C.
template <char A, char B, char C>
bool contains_word(std::string_view view, std::string_view word) {
  return find_where<A, B, C>(view, [&](size_t at) { return starts_any_case(from(view, at), word); });
}

}  // namespace sos::text
