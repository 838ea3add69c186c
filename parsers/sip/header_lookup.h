// From a header's name to its id, by a perfect hash that the compiler finds.
#pragma once

#include <emmintrin.h>

#include "parsers/sip/header_id.h"
#include "parsers/text/ascii.h"

namespace sos::sip {
namespace lookup {

constexpr size_t width = 32;  // longer than every known name

constexpr uint8_t slot(size_t length, char first, char last, uint32_t multiplier) {
  const auto folded = [](char c) { return static_cast<uint32_t>(static_cast<unsigned char>(c) | 0x20); };
  return static_cast<uint8_t>(
      (static_cast<uint32_t>(length) << 16 | folded(first) << 8 | folded(last)) * multiplier >> 24);
}

struct alignas(64) Pattern {
  std::array<char, width> name{};      // lower case, then a colon
  std::array<char, width> case_bit{};  // 0x20 under each letter
};

struct Table {
  uint32_t multiplier = 0x9E3779B1;
  std::array<HeaderId, 256> ids{};
  std::array<Pattern, header_names.size()> patterns{};

  constexpr Table() {
    while (!fill_slots()) multiplier += 0x01234568;
    for (size_t id = 1; id < header_names.size(); ++id) {
      const std::string_view name = header_names[id].full;
      for (size_t i = 0; i < name.size(); ++i) {
        patterns[id].name[i] = text::lower(name[i]);
        patterns[id].case_bit[i] = text::is_letter(name[i]) ? 0x20 : 0;
      }
      patterns[id].name[name.size()] = ':';
    }
  }

  constexpr bool fill_slots() {
    ids = {};
    for (size_t id = 1; id < header_names.size(); ++id) {
      const std::string_view name = header_names[id].full;
      HeaderId& entry = ids[slot(name.size(), name.front(), name.back(), multiplier)];
      if (entry != HeaderId::other) return false;
      entry = static_cast<HeaderId>(id);
    }
    return true;
  }
};

inline constexpr Table table;

inline __m128i load(const char* bytes) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes)); }

inline uint32_t equal_bytes(__m128i low, __m128i high, __m128i other_low, __m128i other_high) {
  return static_cast<uint32_t>(_mm_movemask_epi8(_mm_cmpeq_epi8(low, other_low))) |
         static_cast<uint32_t>(_mm_movemask_epi8(_mm_cmpeq_epi8(high, other_high))) << 16;
}

}  // namespace lookup

// Any name, in any letter case, full or compact.
inline HeaderId header_id(std::string_view name) {
  if (name.size() == 1) {
    for (size_t id = 1; id < header_names.size(); ++id) {
      if (name[0] != 0 && header_names[id].compact == text::lower(name[0])) return static_cast<HeaderId>(id);
    }
  }
  if (name.size() < 2) return HeaderId::other;
  const HeaderId id =
      lookup::table.ids[lookup::slot(name.size(), name.front(), name.back(), lookup::table.multiplier)];
  return text::equals_any_case(name, sip::name(id)) ? id : HeaderId::other;
}

// The usual case, a full name with the colon right behind it. Reads lookup::width bytes at `line`, of which
// `length` belong to the header. Returns the colon's position and sets `id`, or 0 if the case is not usual.
inline size_t usual_header(const char* line, size_t length, HeaderId& id) {
  using lookup::load;
  const __m128i low = load(line);
  const __m128i high = load(line + 16);
  const uint32_t colons = lookup::equal_bytes(low, high, _mm_set1_epi8(':'), _mm_set1_epi8(':'));
  if (colons == 0) return 0;
  const auto colon = static_cast<size_t>(__builtin_ctz(colons));
  if (colon < 2 || colon >= length || line[colon - 1] <= ' ') return 0;
  const HeaderId guess =
      lookup::table.ids[lookup::slot(colon, line[0], line[colon - 1], lookup::table.multiplier)];
  const lookup::Pattern& pattern = lookup::table.patterns[static_cast<size_t>(guess)];
  const uint32_t same =
      lookup::equal_bytes(low | load(pattern.case_bit.data()), high | load(&pattern.case_bit[16]),
                          load(pattern.name.data()), load(&pattern.name[16]));
  const uint32_t name_and_colon = colons ^ (colons - 1);
  id = (same & name_and_colon) == name_and_colon ? guess : HeaderId::other;
  return colon;
}

}  // namespace sos::sip
