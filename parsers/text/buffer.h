#pragma once

#include <emmintrin.h>

#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <utility>

namespace sos::text {

// Text built in place. A piece that does not fit is left out and sets overflowed(), so a writer appends
// freely and checks once at the end.
template <size_t Capacity>
class Buffer {
 public:
  // NOLINTNEXTLINE(modernize-use-equals-default): "= default" would let `Buffer{}` zero the storage.
  Buffer() {}

  // Appends views, literals and characters, all or none. That is quicker than one after another.
  template <class... Pieces>
  [[gnu::always_inline]] Buffer& append(const Pieces&... pieces) {
    const size_t size = size_ + (view_of(pieces).size() + ...);
    if (size > Capacity) {
      overflowed_ = true;
    } else {
      char* end = bytes_.data() + std::exchange(size_, size);
      ((end = copy(view_of(pieces), end)), ...);
    }
    return *this;
  }
  Buffer& operator<<(std::string_view piece) { return append(piece); }
  Buffer& operator<<(char c) { return append(c); }

  Buffer& number(uint64_t value) {
    const auto result = std::to_chars(bytes_.data() + size_, bytes_.data() + Capacity, value);
    if (result.ec != std::errc{}) {
      overflowed_ = true;
    } else {
      size_ = static_cast<size_t>(result.ptr - bytes_.data());
    }
    return *this;
  }

  // Always 16 digits.
  Buffer& hex(uint64_t value) {
    const __m128i bytes = _mm_cvtsi64_si128(static_cast<int64_t>(__builtin_bswap64(value)));
    const __m128i nibbles = _mm_unpacklo_epi8(_mm_srli_epi64(bytes, 4), bytes) & _mm_set1_epi8(15);
    const __m128i gap_to_letters = _mm_cmpgt_epi8(nibbles, _mm_set1_epi8(9)) & _mm_set1_epi8('a' - '9' - 1);
    const __m128i digits = _mm_adds_epu8(nibbles | _mm_set1_epi8('0'), gap_to_letters);
    return append(std::string_view(reinterpret_cast<const char*>(&digits), sizeof digits));
  }

  Buffer& clear() {
    size_ = 0;
    overflowed_ = false;
    return *this;
  }

  std::string_view view() const { return {bytes_.data(), size_}; }
  size_t size() const { return size_; }
  bool overflowed() const { return overflowed_; }

 private:
  [[gnu::always_inline]] static std::string_view view_of(std::string_view piece) { return piece; }
  static std::string_view view_of(const char& c) { return {&c, 1}; }
  static char* copy(std::string_view piece, char* to) {
    if (!piece.empty()) std::memcpy(to, piece.data(), piece.size());
    return to + piece.size();
  }

  size_t size_ = 0;
  bool overflowed_ = false;
  std::array<char, Capacity> bytes_;
};

}  // namespace sos::text
