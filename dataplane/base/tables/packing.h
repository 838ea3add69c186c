// Serialises plain values and strings, for state that outlasts the process. Numbers are little-endian, and a
// string is preceded by its 16-bit length. Packer and Unpacker are called alike, so one function template can
// list the fields for both directions.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>
#include <type_traits>

#include "parsers/text/buffer.h"

namespace sos::tables {

template <class T>
concept Plain = std::has_unique_object_representations_v<T> && !std::is_convertible_v<T, std::string_view>;

// Writes the fields with one append, which costs a worker far less than one for each.
template <size_t Capacity, Plain... Fields>
void pack_plain(text::Buffer<Capacity>& out, const Fields&... fields) {
  out.append(std::string_view(reinterpret_cast<const char*>(&fields), sizeof fields)...);
}

class Packer {
 public:
  template <class... Fields>
  void operator()(const Fields&... fields) {
    if constexpr ((Plain<Fields> && ...)) {
      pack_plain(bytes_, fields...);
    } else {
      (put(fields), ...);
    }
  }
  void clear() { bytes_.clear(); }
  // Empty if the fields did not fit into the buffer.
  std::string_view bytes() const { return bytes_.overflowed() ? "" : bytes_.view(); }

 private:
  void put(const Plain auto& value) { pack_plain(bytes_, value); }
  void put(std::string_view text) {
    const auto size = static_cast<uint16_t>(text.size());
    bytes_.append(std::string_view(reinterpret_cast<const char*>(&size), sizeof size), text);
  }

  text::Buffer<16384> bytes_;
};

class Unpacker {
 public:
  explicit Unpacker(std::string_view bytes) : rest_(bytes) {}

  // Strings become views into the packed bytes.
  template <class... Fields>
  void operator()(Fields&... fields) {
    (get(fields), ...);
  }
  std::string_view rest() const { return rest_; }
  // False if the bytes ended too soon.
  bool is_whole() const { return whole_; }

 private:
  // Returns null if the bytes have ended, now or before.
  const char* take(size_t size) {
    whole_ = whole_ && size <= rest_.size();
    if (!whole_) return nullptr;
    const char* taken = rest_.data();
    rest_.remove_prefix(size);
    return taken;
  }
  template <class T>
  void get(T& value) {
    if (const char* bytes = take(sizeof value)) std::memcpy(static_cast<void*>(&value), bytes, sizeof value);
  }
  void get(bool& flag) {
    const char* byte = take(1);
    flag = byte != nullptr && *byte == 1;
  }
  void get(std::string_view& text) {
    uint16_t size = 0;
    get(size);
    const char* bytes = take(size);
    text = bytes != nullptr ? std::string_view(bytes, size) : "";
  }

  std::string_view rest_;
  bool whole_ = true;
};

}  // namespace sos::tables
