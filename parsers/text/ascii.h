// Locale-free operations on views. Nothing here allocates.
#pragma once

#include <emmintrin.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace sos::text {

constexpr char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c | 0x20) : c; }
constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }
constexpr bool is_letter(char c) { return lower(c) >= 'a' && lower(c) <= 'z'; }
constexpr bool is_alphanumeric(char c) { return is_digit(c) || is_letter(c); }

// Line ends count as space, so that a folded header needs no unfolding.
constexpr bool is_space(char c) {
  return static_cast<unsigned char>(c) <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n');
}

// The value of a hex digit, or -1.
constexpr int hex_value(char c) {
  if (is_digit(c)) return c - '0';
  return lower(c) >= 'a' && lower(c) <= 'f' ? lower(c) - 'a' + 10 : -1;
}

// [begin, end) of `view`. Unlike substr it does not check, so both must lie inside.
constexpr std::string_view slice(std::string_view view, size_t begin, size_t end) {
  return {view.data() + begin, end - begin};
}

// What follows `position`; empty if that is past the end.
constexpr std::string_view from(std::string_view view, size_t position) {
  return slice(view, position < view.size() ? position : view.size(), view.size());
}

constexpr std::string_view trim_front(std::string_view view) {
  while (!view.empty() && is_space(view.front())) view.remove_prefix(1);
  return view;
}

[[gnu::noinline]] inline std::string_view trim_both_ends(std::string_view view) {
  while (!view.empty() && is_space(view.back())) view.remove_suffix(1);
  return trim_front(view);
}

constexpr bool is_visible(char c) { return static_cast<unsigned char>(c) > ' '; }

[[gnu::always_inline]] inline std::string_view trim(std::string_view view) {
  return view.empty() || (is_visible(view.front()) && is_visible(view.back())) ? view : trim_both_ends(view);
}

constexpr std::string_view unquote(std::string_view view) {
  return view.size() >= 2 && view.front() == '"' && view.back() == '"' ? slice(view, 1, view.size() - 1)
                                                                       : view;
}

// `b` is no shorter than `a`.
[[gnu::noinline]] inline bool same_letters(std::string_view a, const char* b) {
  for (size_t i = 0; i < a.size(); ++i) {
    if (a[i] != b[i] && lower(a[i]) != lower(b[i])) return false;
  }
  return true;
}

// Quickest with a literal for `b`, in the case that is usual.
[[gnu::always_inline]] inline bool equals_any_case(std::string_view a, std::string_view b) {
  if (a.size() != b.size()) return false;
  if (b.empty()) return true;
  if ((a[0] | 0x20) != (b[0] | 0x20)) return false;
  return __builtin_memcmp(a.data(), b.data(), b.size()) == 0 || same_letters(a, b.data());
}

[[gnu::always_inline]] inline bool starts_any_case(std::string_view view, std::string_view prefix) {
  return view.size() >= prefix.size() && equals_any_case(slice(view, 0, prefix.size()), prefix);
}

inline bool contains_any_case(std::string_view view, std::string_view part) {
  for (size_t i = 0; i + part.size() <= view.size(); ++i) {
    if (equals_any_case(slice(view, i, i + part.size()), part)) return true;
  }
  return false;
}

template <class Predicate>
constexpr bool all_of(std::string_view view, Predicate predicate) {
  size_t i = 0;
  while (i < view.size() && predicate(view[i])) ++i;
  return i == view.size();
}

// A decimal number of any length, leading zeros included, that is no greater than `limit`.
constexpr std::optional<uint32_t> to_number(std::string_view digits, uint32_t limit = UINT32_MAX) {
  if (digits.empty()) return std::nullopt;
  uint64_t value = 0;
  for (const char c : digits) {
    const unsigned digit = static_cast<unsigned char>(c) - unsigned{'0'};
    value = value * 10 + digit;
    if (digit > 9 || value > limit) return std::nullopt;
  }
  return static_cast<uint32_t>(value);
}

// One bit for each of the 16 bytes, set where the byte is one of `Wanted`.
template <char... Wanted>
[[gnu::always_inline]] inline unsigned matches_in(__m128i block) {
  return static_cast<unsigned>(_mm_movemask_epi8((_mm_cmpeq_epi8(block, _mm_set1_epi8(Wanted)) | ...)));
}

// The first position at or after `start` that holds one of `Wanted`, else view.size(). It reads no byte
// outside the view: where less than a whole vector is left, its last load overlaps bytes that it has already
// seen.
template <char... Wanted>
[[gnu::always_inline]] inline size_t find_any(std::string_view view, size_t start = 0) {
  const char* bytes = view.data();
  const size_t size = view.size();
  const auto first_of = [](unsigned marks) { return static_cast<unsigned>(__builtin_ctz(marks)); };
  if (size >= 16) [[likely]] {
    const auto marks_at = [&](size_t at) {
      return matches_in<Wanted...>(_mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes + at)));
    };
    for (; start <= size - 16; start += 16) {
      if (const unsigned marks = marks_at(start); marks != 0) return start + first_of(marks);
    }
    if (start >= size) return size;
    return start + first_of((marks_at(size - 16) | 1U << 16) >> (start - (size - 16)));
  }
  if (start >= size) return size;
  if (size >= 8) {
    const unsigned halves =
        matches_in<Wanted...>(_mm_unpacklo_epi64(_mm_loadu_si64(bytes), _mm_loadu_si64(bytes + size - 8)));
    return start + first_of(((halves & 0xFF) | (halves >> 8 | 1U << 8) << (size - 8)) >> start);
  }
  while (start < size && ((bytes[start] != Wanted) && ...)) ++start;
  return start;
}

// What precedes the first of `Wanted`; all of `view` if there is none.
template <char... Wanted>
[[gnu::always_inline]] inline std::string_view before(std::string_view view) {
  return slice(view, 0, find_any<Wanted...>(view));
}

// No space and no control character: the text can stand in a start line.
inline bool is_one_word(std::string_view view) {
  const auto has_blank = [&](size_t at) {
    const __m128i block = _mm_loadu_si128(reinterpret_cast<const __m128i*>(view.data() + at));
    return _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_subs_epu8(block, _mm_set1_epi8(' ')), _mm_setzero_si128())) !=
           0;
  };
  if (view.size() < 16) return all_of(view, is_visible);
  for (size_t at = 0; at + 16 < view.size(); at += 16) {
    if (has_blank(at)) return false;
  }
  return !has_blank(view.size() - 16);
}

}  // namespace sos::text
