// Tells apart the phones behind one public address, even if they have one user.
#pragma once

#include "dataplane/base/tables/checksum.h"
#include "parsers/sip/message.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/via.h"

namespace sos::pcscf {

// Two digests, each 0 if unknown. Unlike a port, both stay when the phone opens a new connection.
struct Device {
  uint32_t host = 0;      // of its Via's sent-by, which is its address behind the NAT
  uint32_t instance = 0;  // of its Contact's +sip.instance (RFC 5626 4.1)

  static Device of(const sip::Via& via, std::string_view instance) {
    const auto digest = [](std::string_view text) {
      return text.empty() ? 0 : static_cast<uint32_t>(tables::checksum_of(text)) | 1;
    };
    return {digest(via.host), digest(instance)};
  }
  static Device of(const sip::Via& via, const sip::Message& request) {
    const auto contact = sip::parse_name_address(request.first(sip::HeaderId::contact));
    return of(via, sip::find_parameter(contact ? contact->parameters : "", "+sip.instance").value_or(""));
  }

  bool differs_from(const Device& other) const {
    if (instance != 0 && other.instance != 0) return instance != other.instance;
    return host != 0 && other.host != 0 && host != other.host;
  }
};

}  // namespace sos::pcscf
