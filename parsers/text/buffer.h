#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace sos::text {

// Text built in place. A piece that does not fit is left out and sets overflowed(), so a writer appends
// freely and checks once at the end.
template <size_t Capacity>
class Buffer {
 public:
  // NOLINTNEXTLINE(modernize-use-equals-default): "= default" would let `Buffer{}` zero the storage.
  Buffer() {}

  Buffer& operator<<(std::string_view piece) {
    if (piece.size() > Capacity - size_) {
      overflowed_ = true;
    } else if (!piece.empty()) {
      std::memcpy(bytes_.data() + size_, piece.data(), piece.size());
      size_ += piece.size();
    }
    return *this;
  }
  Buffer& operator<<(char c) { return *this << std::string_view(&c, 1); }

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
    std::array<char, 16> digits;
    for (size_t i = digits.size(); i-- > 0; value >>= 4) digits[i] = "0123456789abcdef"[value & 15];
    return *this << std::string_view(digits.data(), digits.size());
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
  size_t size_ = 0;
  bool overflowed_ = false;
  std::array<char, Capacity> bytes_;
};

}  // namespace sos::text
