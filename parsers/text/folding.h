// Makes two spellings of a name equal that differ only in letter case, in their Unicode normal form, or in
// white space.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace sos::text {

using FoldedText = std::array<int32_t, 512>;

// Returns the code points, which lie in `room`. It allocates nothing. Of text that is no UTF-8 or does not
// fit, only ASCII is folded, and only the start counts.
std::span<const int32_t> fold(std::string_view name, FoldedText& room);
// The same, as a key for a map.
std::u32string folded(std::string_view name);

}  // namespace sos::text
