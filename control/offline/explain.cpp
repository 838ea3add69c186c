#include "control/offline/explain.h"

#include <fmt/core.h>
#include "control/phone/test_call.h"

namespace sos::offline {
namespace {

using json::Value;

using sip::HeaderId;

inet::Address address(std::string_view text) { return inet::Address::parse(text).value_or(inet::Address{}); }

std::string head_without(const sip::Message& message, sip::HeaderSet unwanted) {
  std::string head(message.start_line());
  for (const sip::Header& header : message.headers())
    head += unwanted.has(header.id) ? "" : message.line(header);
  return head;
}

void simulate_registration(OfflineEngine& engine, const Flow& phone, const Sender& sender,
                           const std::string& domain, bool sos) {
  const std::string fields = fmt::format(
      "Via: SIP/2.0/UDP {2};branch=z9hG4bK-{1}\r\nFrom: <{0}>;tag=1\r\nTo: <{0}>\r\nCall-ID: "
      "register-{1}\r\nCSeq: 1 REGISTER\r\n"
      "Contact: <sip:{2}{3}>;expires=600\r\n",
      sender.identities.front(), sos, phone.remote.to_string(), sos ? ";sos" : "");
  const auto forwarded = engine.forward_register(
      fmt::format("REGISTER sip:{} SIP/2.0\r\n{}Content-Length: 0\r\n\r\n", domain, fields), phone);
  std::string response =
      fmt::format("SIP/2.0 200 OK\r\n{}Service-Route: <{}>\r\n", fields, sender.service_route);
  for (const std::string& identity : sender.identities)
    response += "P-Associated-URI: <" + identity + ">\r\n";
  if (forwarded) engine.answer_register(*forwarded, response + "Content-Length: 0\r\n\r\n");
}

}  // namespace

std::vector<config::Listener> example_listeners() {
  constexpr std::array<uint16_t, 3> ports{5060, 5060, 5061};
  return {{Side::access, {address("192.0.2.1"), 24}, ports},
          {Side::access, {address("2001:db8:a::1"), 64}, ports},
          {Side::core, {address("198.51.100.1"), 24}, ports},
          {Side::core, {address("2001:db8:c::1"), 64}, ports}};
}

std::string example_invite(const std::string& target, const Sender& sender, const std::string& domain) {
  std::string uri = target;
  if (target.find(':') == std::string::npos) {
    uri = "tel:";
    for (const char c : target) uri += c == '#' ? "%23" : std::string(c == ' ' ? 0 : 1, c);
    if (!target.starts_with('+')) uri += ";phone-context=" + domain;
  }
  const bool known = !sender.identities.empty();
  const std::string phone = inet::Endpoint{sender.address.value_or(address("192.0.2.7")), 5060}.to_string();
  return fmt::format(
      "INVITE {0} SIP/2.0\r\nVia: SIP/2.0/UDP {1};branch=z9hG4bK-explain;rport\r\nMax-Forwards: 70\r\nFrom: "
      "<{2}>;tag=1\r\nTo: <{0}>\r\n"
      "Call-ID: explain\r\nCSeq: 1 INVITE\r\nContact: <sip:{1}>\r\n{3}Content-Length: 0\r\n\r\n",
      uri, phone, known ? sender.identities.front() : "sip:anonymous@anonymous.invalid",
      known ? "P-Preferred-Identity: <" + sender.identities.front() + ">\r\n" : "");
}

std::string with_access_info(const std::string& message, const std::string& value) {
  sip::Message parsed;
  parsed.parse(message);
  const size_t head_end = parsed.headers().empty() ? parsed.start_line().size() : parsed.headers().back().end;
  return head_without(parsed, {HeaderId::p_access_network_info}) + "P-Access-Network-Info: " + value +
         "\r\n" + message.substr(static_cast<size_t>(parsed.bytes().data() - message.data()) + head_end);
}

std::string with_position(const std::string& message, const std::string& position) {
  sip::Message parsed;
  parsed.parse(message);
  constexpr std::string_view part = "--explained\r\nContent-Type: ";
  std::string body = parsed.body().empty() ? ""
                                           : fmt::format("{}{}\r\n\r\n{}\r\n", part,
                                                         parsed.first(HeaderId::content_type), parsed.body());
  body += fmt::format(
      "{}application/pidf+xml\r\nContent-ID: <given@explain.invalid>\r\n\r\n{}\r\n--explained--\r\n", part,
      phone::presence_document(position));
  return fmt::format(
      "{}Geolocation: <cid:given@explain.invalid>\r\nGeolocation-Routing: yes\r\nContent-Type: "
      "multipart/mixed;boundary=explained\r\nContent-Length: {}\r\n\r\n{}",
      head_without(parsed, {HeaderId::geolocation, HeaderId::geolocation_routing, HeaderId::content_type,
                            HeaderId::content_length}),
      body.size(), body);
}

system::Result<Value> Explainer::explain(const config::Routing& routing,
                                         std::vector<config::Listener> listeners, const Sender& sender,
                                         const std::string& message) {
  sip::Message parsed;
  parsed.parse(message);
  const sip::Via via = sip::parse_via(parsed.first(HeaderId::via)).value_or(sip::Via{});
  const inet::Address source =
      sender.address.value_or(inet::Address::parse(via.host).value_or(address("192.0.2.7")));
  auto made = OfflineEngine::make(routing, std::move(listeners), 16, engine_.get());
  if (!made) return tl::make_unexpected(made.error());
  engine_ = std::move(*made);
  OfflineEngine& engine = *engine_;
  const auto phone = engine.flow_from({source, via.port != 0 ? via.port : uint16_t{5060}});
  if (!phone)
    return tl::make_unexpected("no access listener has the IP family of " + source.to_string() +
                               "; give another --source");

  using Registration = Sender::Registration;
  if (sender.registration != Registration::none) {
    if (sender.registration != Registration::emergency)
      simulate_registration(engine, *phone, sender, routing.domain, false);
    if (sender.registration != Registration::normal)
      simulate_registration(engine, *phone, sender, routing.domain, true);
  }

  return engine.process(message, *phone);
}

}  // namespace sos::offline
