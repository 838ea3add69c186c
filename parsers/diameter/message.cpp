#include "parsers/diameter/message.h"

#include <algorithm>
#include <array>

namespace sos::diameter {
namespace {

constexpr uint32_t protocol_version = 1;
constexpr uint32_t has_vendor = 0x80, must_be_understood = 0x40;
constexpr uint32_t low_24_bits = 0xFFFFFF;

uint32_t word_at(std::string_view bytes, size_t at) {
  uint32_t word = 0;
  for (const char byte : bytes.substr(at, 4)) word = word << 8 | static_cast<uint8_t>(byte);
  return word;
}

void append_word(uint32_t word, std::string& out) {
  const std::array bytes{static_cast<char>(word >> 24), static_cast<char>(word >> 16),
                         static_cast<char>(word >> 8), static_cast<char>(word)};
  out.append(bytes.data(), bytes.size());
}

size_t padded(size_t size) { return (size + 3) / 4 * 4; }

}  // namespace

std::optional<Avps> Avps::read(std::string_view bytes) {
  Avps result;
  while (!bytes.empty()) {
    if (bytes.size() < 8) return std::nullopt;
    const bool with_vendor = (word_at(bytes, 4) >> 24 & has_vendor) != 0;
    const size_t size = word_at(bytes, 4) & low_24_bits, head = with_vendor ? 12 : 8;
    if (size < head || size > bytes.size()) return std::nullopt;
    result.avps_.push_back(
        {word_at(bytes, 0), with_vendor ? word_at(bytes, 8) : 0, bytes.substr(head, size - head)});
    bytes.remove_prefix(std::min(padded(size), bytes.size()));
  }
  return result;
}

std::vector<std::string_view> Avps::all(Code code) const {
  std::vector<std::string_view> values;
  for (const Avp& avp : avps_) {
    if (avp.number == code.number && avp.vendor == code.vendor) values.push_back(avp.value);
  }
  return values;
}

std::string_view Avps::bytes(Code code) const {
  const auto found = std::ranges::find_if(
      avps_, [&](const Avp& avp) { return avp.number == code.number && avp.vendor == code.vendor; });
  return found != avps_.end() ? found->value : "";
}

std::optional<uint32_t> Avps::number(Code code) const { return number_in(bytes(code)); }

std::optional<uint32_t> number_in(std::string_view value) {
  return value.size() == 4 ? std::optional(word_at(value, 0)) : std::nullopt;
}

std::optional<size_t> message_size(std::string_view bytes) {
  const uint32_t first = word_at(bytes, 0);
  const size_t size = first & low_24_bits;
  return first >> 24 == protocol_version && size >= header_size ? std::optional(size) : std::nullopt;
}

Header read_header(std::string_view bytes) {
  return {static_cast<uint8_t>(word_at(bytes, 4) >> 24), word_at(bytes, 4) & low_24_bits, word_at(bytes, 8),
          word_at(bytes, 12), word_at(bytes, 16)};
}

Writer& Writer::add(Code code, std::string_view value) {
  const uint32_t flags = (code.vendor != 0 ? has_vendor : 0) | (code.is_mandatory ? must_be_understood : 0);
  append_word(code.number, bytes_);
  append_word(flags << 24 | static_cast<uint32_t>(value.size() + (code.vendor != 0 ? 12 : 8)), bytes_);
  if (code.vendor != 0) append_word(code.vendor, bytes_);
  bytes_.append(value).resize(padded(bytes_.size()));
  return *this;
}

Writer& Writer::add(Code code, uint32_t value) {
  std::string word;
  append_word(value, word);
  return add(code, std::string_view(word));
}

std::string Writer::message(const Header& header) const {
  std::string message;
  message.reserve(header_size + bytes_.size());
  message.append(header_size, '\0').append(bytes_);
  set_header(header, message);
  return message;
}

void set_header(const Header& header, std::string& message) {
  std::string head;
  for (const uint32_t word : {protocol_version << 24 | static_cast<uint32_t>(message.size()),
                              uint32_t{header.flags} << 24 | header.command, header.application,
                              header.hop_by_hop, header.end_to_end})
    append_word(word, head);
  message.replace(0, header_size, head);
}

}  // namespace sos::diameter
