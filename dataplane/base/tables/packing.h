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

class Packer {
 public:
  template <class... Fields>
  void operator()(const Fields&... fields) {
    (put(fields), ...);
  }
  void clear() { bytes_.clear(); }
  // Empty if the fields did not fit into the buffer.
  std::string_view bytes() const { return bytes_.overflowed() ? "" : bytes_.view(); }

 private:
  template <class T>
  void put(const T& value) {
    static_assert(std::has_unique_object_representations_v<T>);
    bytes_ << std::string_view(reinterpret_cast<const char*>(&value), sizeof value);
  }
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
