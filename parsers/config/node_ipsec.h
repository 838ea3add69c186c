// The "ipsec" section of node.json.
#pragma once

#include "parsers/config/field.h"
#include "parsers/sip/security.h"

namespace sos::config {

struct Ipsec {
  static constexpr size_t most_client_ports = 6;

  uint16_t server_port = 5064;
  std::vector<uint16_t> client_ports{5065, 5066, 5067, 5068};
  // The best first: those that encrypt come before those that do not, and in each group MD5 is last.
  std::vector<sip::Suite> suites{sip::Suite::sha1_cbc,  sip::Suite::gcm,  sip::Suite::md5_cbc,
                                 sip::Suite::sha1_null, sip::Suite::gmac, sip::Suite::md5_null};
  std::string crypto_device = "crypto_aesni_mb";

  bool has_port(uint16_t port) const {
    return port == server_port ||
           std::find(client_ports.begin(), client_ports.end(), port) != client_ports.end();
  }
};

Ipsec read_ipsec(const Field& field);

}  // namespace sos::config
