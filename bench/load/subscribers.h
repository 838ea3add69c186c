// Phones that register before a load test, with or without IPsec, and then send all its traffic.
#pragma once

#include "bench/load/actors.h"
#include "bench/load/wire.h"
#include "dataplane/workers/crypto_device.h"

namespace sos::bench {

class Subscribers {
 public:
  // As many as actors.population. `suite` is a pair of algorithms by its name, or empty for no IPsec.
  Subscribers(Actors& actors, Wire& access, const std::string& suite);

  bool are_registered() const { return registered_ == phones_.size(); }
  void register_more();
  // Until then, all SIP goes to these two.
  void at_phone(const inet::Address& phone, std::string_view bytes);
  void at_core(std::string_view bytes, const Actors::Send& reply);

  // Inside ESP once the phone has its associations.
  void send(const inet::Address& phone, std::string_view bytes);
  // Turns an ESP packet into what it carries. False if it fails its check.
  bool open(packets::IpPacket& packet);

 private:
  struct Phone {
    uint64_t number = 0;  // of its REGISTER
    uint32_t router_spi = 0, sequence = 0;
  };

  Actors& actors_;
  Wire& access_;
  std::vector<Phone> phones_;
  size_t begun_ = 0, registered_ = 0;
  std::string offer_;
  uint16_t router_port_ = 0;
  ipsec::Keying keying_;  // one key for all; the router sets keys up for each packet anyway
  std::unique_ptr<workers::CryptoDevice> device_;
  std::unique_ptr<packets::Esp> esp_;
  sip::Message message_;
};

}  // namespace sos::bench
