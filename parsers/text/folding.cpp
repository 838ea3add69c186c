#include "parsers/text/folding.h"

#include <utf8proc.h>

#include <algorithm>

#include "parsers/text/ascii.h"

namespace sos::text {

std::span<const int32_t> fold(std::string_view name, FoldedText& room) {
  constexpr auto options = static_cast<utf8proc_option_t>(UTF8PROC_DECOMPOSE | UTF8PROC_COMPAT |
                                                          UTF8PROC_CASEFOLD | UTF8PROC_IGNORE);
  const bool is_ascii = all_of(name, [](char c) { return (c & 0x80) == 0; });
  ptrdiff_t size = is_ascii ? -1
                            : utf8proc_decompose(reinterpret_cast<const uint8_t*>(name.data()),
                                                 std::ssize(name), room.data(), std::ssize(room), options);
  if (size < 0 || size > std::ssize(room)) {
    size = std::min(std::ssize(name), std::ssize(room));
    std::transform(name.begin(), name.begin() + size, room.begin(), [](char c) { return lower(c) & 0xFF; });
  }
  size_t kept = 0;
  for (const int32_t character : std::span(room.data(), static_cast<size_t>(size))) {
    if (character > ' ') {
      room[kept++] = character;
    } else if (kept > 0 && room[kept - 1] != ' ') {
      room[kept++] = ' ';
    }
  }
  return {room.data(), kept > 0 && room[kept - 1] == ' ' ? kept - 1 : kept};
}

std::u32string folded(std::string_view name) {
  FoldedText room;
  const std::span<const int32_t> characters = fold(name, room);
  return {characters.begin(), characters.end()};
}

}  // namespace sos::text
