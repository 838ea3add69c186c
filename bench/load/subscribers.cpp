#include "bench/load/subscribers.h"

#include <fmt/core.h>

#include "parsers/text/hex.h"

namespace sos::bench {
namespace {

constexpr sip::SecurityEnd phones_end{1000, 1001, 6000, 5060};

}  // namespace

Subscribers::Subscribers(Actors& actors, Wire& access, const std::string& suite)
    : actors_(actors), access_(access), phones_(actors.population) {
  if (suite.empty()) return;
  const auto* const name = std::find(sip::suite_names.begin(), sip::suite_names.end(), suite);
  keying_ = ipsec::Keying::derive(static_cast<sip::Suite>(name - sip::suite_names.begin()), {1, 2}, {3, 4});
  device_ = std::make_unique<workers::CryptoDevice>(config::Ipsec{}, 0);
  esp_ = std::make_unique<packets::Esp>(*device_);
  sip::MechanismText mechanism;
  sip::write_mechanism({keying_.suite, phones_end}, mechanism);
  offer_ = fmt::format("Security-Client: {}\r\n", mechanism.view());
}

void Subscribers::register_more() {
  for (; begun_ < phones_.size() && begun_ < registered_ + 64; ++begun_) {
    phones_[actors_.index_of(actors_.phone(begun_))].number = begun_;
    send(actors_.phone(begun_), actors_.registration(begun_, offer_));
  }
}

void Subscribers::at_core(std::string_view bytes, const Actors::Send& reply) {
  if (!bytes.starts_with("REGISTER ")) return actors_.at_core(bytes, {}, reply);
  if (bytes.find(R"(integrity-protected="no")") != std::string_view::npos) {
    return reply(actors_.answer(bytes, "401 Unauthorized",
                                fmt::format("WWW-Authenticate: Digest nonce=\"n\", ck=\"{}\", ik=\"{}\"\r\n",
                                            text::to_hex(keying_.ck), text::to_hex(keying_.ik))));
  }
  message_.parse(bytes);
  reply(actors_.answer(bytes, "200 OK",
                       fmt::format("Contact: {}\r\n", message_.first(sip::HeaderId::contact))));
}

void Subscribers::at_phone(const inet::Address& phone, std::string_view bytes) {
  message_.parse(bytes);
  if (message_.status() == 200) return void(++registered_);
  const std::string_view offered = message_.first(sip::HeaderId::security_server);
  const auto mechanism = sip::parse_mechanism(offered);
  if (message_.status() != 401 || !mechanism)
    throw std::runtime_error(fmt::format("a REGISTER got {}", message_.status()));
  Phone& state = phones_.at(actors_.index_of(phone));
  state.router_spi = mechanism->end.server_spi;
  router_port_ = mechanism->end.server_port;
  send(phone, actors_.registration(state.number, fmt::format("{}Security-Verify: {}\r\n", offer_, offered)));
}

void Subscribers::send(const inet::Address& phone, std::string_view bytes) {
  Phone* state = esp_ ? &phones_.at(actors_.index_of(phone)) : nullptr;
  if (state == nullptr || state->router_spi == 0) return access_.send({phone, phones_end.server_port}, bytes);
  const packets::UdpHeader header =
      packets::udp_header({{phone, phones_end.client_port}, {access_.router(), router_port_}, bytes});
  packets::IpPacket packet{phone, access_.router(), packets::protocol::udp, bytes};
  esp_->seal(keying_, {state->router_spi, ++state->sequence}, packet, {header.data(), header.size()});
  access_.send(packet);
}

bool Subscribers::open(packets::IpPacket& packet) {
  return esp_ && esp_->open(keying_, packet) == packets::Esp::Fault::none;
}

}  // namespace sos::bench
