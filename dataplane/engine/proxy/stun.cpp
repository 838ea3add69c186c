#include "dataplane/engine/proxy/stun.h"

namespace sos::proxy {
namespace {

using namespace std::string_view_literals;

constexpr size_t header_size = 20;
constexpr std::string_view cookie = "\x21\x12\xA4\x42";

void put_16(size_t value, sip::MessageBuffer& out) {
  out << static_cast<char>(value >> 8) << static_cast<char>(value);
}

}  // namespace

bool is_stun_binding_request(std::string_view datagram) {
  if (datagram.size() < header_size || !datagram.starts_with("\0\1"sv) || datagram.substr(4, 4) != cookie)
    return false;
  const size_t length = size_t{static_cast<uint8_t>(datagram[2])} << 8 | static_cast<uint8_t>(datagram[3]);
  return header_size + length == datagram.size();
}

void write_stun_response(std::string_view request, const inet::Endpoint& source, sip::MessageBuffer& out) {
  const auto address = source.address.bytes();
  const std::string_view cookie_and_id = request.substr(4, 16);
  put_16(0x0101, out);
  put_16(8 + address.size(), out);
  out << cookie_and_id;
  put_16(0x0020, out);
  put_16(4 + address.size(), out);
  put_16(source.address.is_v4() ? 1 : 2, out);
  put_16(source.port ^ 0x2112U, out);
  for (size_t i = 0; i < address.size(); ++i)
    out << static_cast<char>(address[i] ^ static_cast<uint8_t>(cookie_and_id[i]));
}

}  // namespace sos::proxy
