// Reads and writes Diameter messages (RFC 6733 3, 4). It has no dictionary: the caller names each AVP.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace sos::diameter {

constexpr size_t header_size = 20;

struct Header {
  static constexpr uint8_t request = 0x80, proxiable = 0x40, error = 0x20, retransmitted = 0x10;

  uint8_t flags = 0;
  uint32_t command = 0;
  uint32_t application = 0;
  uint32_t hop_by_hop = 0;
  uint32_t end_to_end = 0;

  bool is_request() const { return (flags & request) != 0; }
};

// A kind of AVP.
struct Code {
  uint32_t number = 0;
  uint32_t vendor = 0;
  bool is_mandatory = true;  // the M flag that we send it with
};

// The AVPs of a message or of a grouped AVP. The values are views into its bytes.
class Avps {
 public:
  // Returns nothing if an AVP's length does not fit.
  static std::optional<Avps> read(std::string_view bytes);

  std::vector<std::string_view> all(Code code) const;
  // These three give the first of its kind. One that is absent or broken is empty.
  std::string_view bytes(Code code) const;
  std::optional<uint32_t> number(Code code) const;
  Avps group(Code code) const { return read(bytes(code)).value_or(Avps{}); }

 private:
  struct Avp {
    uint32_t number, vendor;
    std::string_view value;
  };
  std::vector<Avp> avps_;
};

// The value of an Unsigned32 or an Enumerated; nothing if it has another size.
std::optional<uint32_t> number_in(std::string_view value);

// The size of the message that `bytes` begin with; nothing if they do not begin as Diameter does. These two
// need header_size bytes.
std::optional<size_t> message_size(std::string_view bytes);
Header read_header(std::string_view bytes);

// Writes AVPs, which then become a message or a grouped AVP.
class Writer {
 public:
  Writer& add(Code code, std::string_view value);
  Writer& add(Code code, uint32_t value);
  Writer& add(Code code, const Writer& group) { return add(code, std::string_view(group.bytes_)); }

  std::string message(const Header& header) const;

 private:
  std::string bytes_;
};

// Gives a written message another header.
void set_header(const Header& header, std::string& message);

}  // namespace sos::diameter
