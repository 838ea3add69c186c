// The numbers in a table of cells, whose base may not be known yet, and what stands in for a missing one.
#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>

#include "parsers/table/area_file.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::table {

using Base = AreaImport::Base;

constexpr uint32_t tac_bits = 24, gsm_bits = 16, eci_bits = 28, nci_bits = 36;
constexpr uint32_t enb_bits = 20, rnc_bits = 12, least_gnb_bits = 22, most_gnb_bits = 32;
constexpr uint32_t most_local_bits = eci_bits - rnc_bits;  // no station has more cells than an RNC

// Nothing if it is no number of at most `bits` bits. With 0x it is hex, whatever the `base`.
inline std::optional<uint64_t> parse_number(std::string_view written, Base base, uint32_t bits) {
  const bool has_prefix = text::starts_any_case(written, "0x");
  const std::string_view digits = text::from(written, has_prefix ? 2 : 0);
  uint64_t value = 0;
  const auto [end, error] =
      std::from_chars(digits.begin(), digits.end(), value, has_prefix || base != Base::decimal ? 16 : 10);
  if (error != std::errc{} || end != digits.end() || value >> bits != 0) return std::nullopt;
  return value;
}

// The lesser of its readings as decimal and as hex, or 0 if it has none.
inline uint64_t least_value_of(std::string_view written, uint32_t bits) {
  return parse_number(written, Base::decimal, bits)
      .value_or(parse_number(written, Base::hex, bits).value_or(0));
}

inline bool equals_in_either_base(std::string_view written, uint64_t value) {
  return parse_number(written, Base::hex, nci_bits) == value ||
         parse_number(written, Base::decimal, nci_bits) == value;
}

// As opposed to a name. It may be one that a spreadsheet has reformatted.
inline bool is_number(std::string_view written) {
  return !written.empty() && written.find_first_not_of("0123456789abcdefABCDEFxX+.,") == std::string::npos;
}

inline bool is_zero(std::string_view written) { return equals_in_either_base(written, 0); }

// A spreadsheet's errors begin with #. The two long numbers are what Android reports for an id that it does
// not know.
inline bool is_placeholder(const std::string& written) {
  constexpr std::array words{"",    "-",   "--",   "–",          "—",
                             "-1",  "n/a", "na",   "\\n",        "null",
                             "nan", "nil", "none", "2147483647", "9223372036854775807"};
  return is_zero(written) || written.starts_with('#') ||
         std::ranges::count(words, text::lower_case(written)) > 0;
}

}  // namespace sos::table
