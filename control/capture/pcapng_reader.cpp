#include "control/capture/pcapng_reader.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "parsers/text/ascii.h"

namespace sos::capture {
namespace {

constexpr uint32_t largest_block = 16 << 20;
constexpr size_t block_frame_size = 12;  // its type, and its length before and behind it

class Section {
 public:
  explicit Section(bool is_big_endian = false) : is_big_endian_(is_big_endian) {}

  // Bytes that `bytes` lacks count as 0.
  uint32_t number(std::string_view bytes, size_t at, size_t size = 4) const {
    uint32_t value = 0;
    for (size_t i = 0; i < size; ++i) {
      const size_t place = at + (is_big_endian_ ? i : size - 1 - i);
      value = value << 8 | (place < bytes.size() ? static_cast<uint8_t>(bytes[place]) : 0U);
    }
    return value;
  }

  // Returns false if it names an interface that there is not.
  bool take_block(uint32_t type, std::string_view body, const OnFrame& on_frame) {
    constexpr uint32_t interface_block = 1, old_packet = 2, simple_packet = 3, enhanced_packet = 6;
    if (type == interface_block) add_interface(body);
    if (type != old_packet && type != simple_packet && type != enhanced_packet) return true;
    const size_t id = type == simple_packet ? 0 : number(body, 0, type == old_packet ? 2 : 4);
    if (id >= interfaces_.size()) return false;
    const Interface& interface = interfaces_[id];
    if (type == simple_packet)
      return on_frame(interface.link_type, text::from(body, 4).substr(0, number(body, 0)), 0), true;
    const auto ticks = static_cast<long double>(uint64_t{number(body, 4)} << 32 | number(body, 8));
    const long double at_us = std::min(ticks * 1e6L / interface.ticks_per_s, UINT32_MAX * 1e6L);
    on_frame(interface.link_type, text::from(body, 20).substr(0, number(body, 12)), std::llround(at_us));
    return true;
  }

 private:
  struct Interface {
    int link_type = 0;
    long double ticks_per_s = 1e6;
  };

  void add_interface(std::string_view body) {
    constexpr uint32_t resolution_option = 9;
    Interface& interface = interfaces_.emplace_back(Interface{static_cast<int>(number(body, 0, 2))});
    for (size_t at = 8; at + 4 < body.size(); at += 4 + (number(body, at + 2, 2) + 3) / 4 * 4) {
      const uint32_t value = number(body, at + 4, 1);
      if (number(body, at, 2) == resolution_option)
        interface.ticks_per_s = std::pow(value >= 0x80 ? 2.0L : 10.0L, value & 0x7F);
    }
  }

  bool is_big_endian_;
  std::vector<Interface> interfaces_;
};

}  // namespace

system::Result<> read_pcapng(std::istream& file, const OnFrame& on_frame) {
  Section section;
  std::string block;
  while (file.peek() != std::istream::traits_type::eof()) {
    block.resize(block_frame_size);
    if (!file.read(block.data(), block_frame_size)) return tl::make_unexpected("it is truncated");
    if (block.starts_with(pcapng_magic)) section = Section(block[8] == 0x1A);
    const uint32_t size = section.number(block, 4);
    if (size < block_frame_size || size > largest_block)
      return tl::make_unexpected("a block has an impossible length");
    block.resize(size);
    if (!file.read(block.data() + block_frame_size, static_cast<std::streamsize>(size - block_frame_size)))
      return tl::make_unexpected("it is truncated");
    if (!section.take_block(section.number(block, 0), text::slice(block, 8, size - 4), on_frame))
      return tl::make_unexpected("a packet names an interface that the file does not describe");
  }
  return {};
}

}  // namespace sos::capture
