// Serialises plain values and strings, for state that outlasts the process. Numbers are little-endian, and a
// string is preceded by its 16-bit length. Packer and Unpacker are called alike, so one function template can
// list the fields for both directions.
#pragma once

#include <array>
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
  std::array<char, (sizeof(Fields) + ...)> bytes;
  char* end = bytes.data();
  ((std::memcpy(end, &fields, sizeof fields), end += sizeof fields), ...);
  out << std::string_view(bytes.data(), bytes.size());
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
    put(static_cast<uint16_t>(text.size()));
    bytes_ << text;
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
  std::string_view take(size_t size) {
    whole_ = whole_ && size <= rest_.size();
    const std::string_view taken = rest_.substr(0, whole_ ? size : 0);
    rest_.remove_prefix(taken.size());
    return taken;
  }
  template <class T>
  void get(T& value) {
    take(sizeof value).copy(reinterpret_cast<char*>(&value), sizeof value);
  }
  void get(bool& flag) { flag = take(1) == "\1"; }
  void get(std::string_view& text) {
    uint16_t size = 0;
    get(size);
    text = take(size);
  }

  std::string_view rest_;
  bool whole_ = true;
};

}  // namespace sos::tables
