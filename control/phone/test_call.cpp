#include "control/phone/test_call.h"

#include <fmt/core.h>

#include <random>

#include "parsers/sip/envelope.h"
#include "parsers/sip/name_address.h"
#include "parsers/text/hex.h"

namespace sos::phone {
namespace {

using namespace std::chrono_literals;
using json::Value;
using sip::HeaderId;
using Clock = std::chrono::steady_clock;

constexpr std::string_view location_package = "g.3gpp.current-location-discovery";

std::string with_body(std::string_view type, const std::string& body) {
  return fmt::format("{}{}{}Content-Length: {}\r\n\r\n{}", body.empty() ? "" : "Content-Type: ", type,
                     body.empty() ? "" : "\r\n", body.size(), body);
}

std::string next_step(const sip::Message& response) {
  const auto has = [&](std::string_view part) {
    return response.body().find(part) != std::string_view::npos;
  };
  if (response.status() != 380) return "try the circuit-switched domain, or another network";
  if (!has("<type>emergency<") && !has("<type>ims-emergency<"))
    return "treat it as any other failure: the 380 does not say that this is an emergency";
  return has("<action>emergency-registration<") ? "make an emergency registration, and call again"
                                                : "make the emergency call in the circuit-switched domain";
}

class Call {
 public:
  Call(const CallPlan& plan, SipSocket& socket)
      : plan_(plan), socket_(socket), to_("<" + plan.uri + ">"), target_(plan.uri) {}

  Value place() {
    const Clock::time_point started = Clock::now();
    const std::string branch = text::random_id();
    Value result = Value::object({{"outcome", "no answer"},
                                  {"status", Value()},
                                  {"next", "try the circuit-switched domain, or another network"},
                                  {"call_id", call_id_},
                                  {"setup_us", Value()},
                                  {"location_requests", 0}});
    if (!transact(invite(branch), "INVITE", started + plan_.timeout)) {
      if (!socket_.error().empty()) result.set("outcome", "unreachable");
      if (!socket_.error().empty()) result.set("cause", socket_.error());
      if (!proceeding_) return result;
      // A call must never be left ringing.
      socket_.send(start("CANCEL", branch, 1) + with_body("", ""));
      if (transact("", "INVITE", Clock::now() + 4s)) finish(branch, 0ms);
      return result;
    }
    const uint16_t status = message_.status();
    result.set("outcome", status < 300 ? "answered" : status == 380 ? "redirected" : "failed");
    result.set("status", status);
    result.set("next", status < 300 ? "talk" : next_step(message_));
    result.set("setup_us", (Clock::now() - started) / 1us);
    finish(branch, plan_.hold);
    result.set("location_requests", location_requests_);
    return result;
  }

 private:
  std::string start(std::string_view method, const std::string& branch, int cseq) const {
    return fmt::format(
        "{0} {1} SIP/2.0\r\nVia: SIP/2.0/{2} {3};branch=z9hG4bK{4};rport;keep\r\nMax-Forwards: 70\r\n{5}"
        "From: \"Anonymous\" <sip:anonymous@anonymous.invalid>;tag={6}\r\nTo: {7}\r\nCall-ID: {8}\r\nCSeq: "
        "{9} {0}\r\n",
        method, target_,
        is_udp()   ? "UDP"
        : is_tls() ? "TLS"
                   : "TCP",
        socket_.local().to_string(), branch, routes_, call_id_.substr(10, 8), to_, call_id_, cseq);
  }

  std::string contact() const {
    return fmt::format("Contact: <sip:{}{}>;+sip.instance=\"<urn:gsma:imei:00000000-000000-0>\"\r\n",
                       socket_.local().to_string(),
                       is_udp()   ? ""
                       : is_tls() ? ";transport=tls"
                                  : ";transport=tcp");
  }

  std::string invite(const std::string& branch) const {
    const inet::Address& own = socket_.local().address;
    const std::string sdp = fmt::format(
        "v=0\r\no=- 1 1 IN IP{0} {1}\r\ns=-\r\nc=IN IP{0} {1}\r\nt=0 0\r\nm=audio 9 RTP/AVP 8 "
        "0\r\na=inactive\r\n",
        own.is_v4() ? 4 : 6, own.to_string());
    const std::string head = fmt::format(
        "{0}{1}Recv-Info: {2}\r\nAccept: application/sdp, application/3gpp-ims+xml, "
        "application/vnd.{3}+xml\r\n{4}",
        start("INVITE", branch, 1), contact(), location_package, location_package.substr(2),
        plan_.access_info.empty() ? "" : "P-Access-Network-Info: " + plan_.access_info + "\r\n");
    if (plan_.position.empty()) return head + with_body("application/sdp", sdp);
    return head + "Geolocation: <cid:here@phone.invalid>\r\nGeolocation-Routing: yes\r\n" +
           with_body("multipart/mixed;boundary=part",
                     "--part\r\nContent-Type: application/sdp\r\n\r\n" + sdp +
                         "\r\n--part\r\nContent-Type: application/pidf+xml\r\nContent-ID: "
                         "<here@phone.invalid>\r\n\r\n" +
                         presence_document(plan_.position) + "\r\n--part--\r\n");
  }

  // Sends `request`, retransmits it over UDP until a response comes, and answers the far end's requests
  // meanwhile. Returns true once the final response is in message_. With an empty `request` it only waits.
  bool transact(const std::string& request, std::string_view method, Clock::time_point deadline) {
    Clock::duration interval = 500ms;
    Clock::time_point again = request.empty() ? deadline : Clock::now();
    while (Clock::now() < deadline && socket_.error().empty() && !ended_) {
      if (Clock::now() >= again) {
        socket_.send(request);
        again = is_udp() ? Clock::now() + std::exchange(interval, 2 * interval) : deadline;
      }
      received_ = socket_.receive(std::min(again, deadline));
      if (message_.parse(received_) != sip::Fault::none || message_.first(HeaderId::call_id) != call_id_)
        continue;
      if (message_.is_request()) {
        serve();
      } else if (!method.empty() && message_.first(HeaderId::cseq).ends_with(method)) {
        if (message_.status() >= 200) return true;
        again = deadline;
        proceeding_ = true;
      } else if (message_.status() >= 200 && !ack_.empty() &&
                 message_.first(HeaderId::cseq).ends_with("INVITE")) {
        socket_.send(ack_);
      }
    }
    return false;
  }

  void serve() {
    if (message_.method() == sip::Method::ack) return;
    const bool known = message_.method_text() == "BYE" || message_.method_text() == "INFO" ||
                       message_.method_text() == "UPDATE";
    std::string response = known ? "SIP/2.0 200 OK\r\n" : "SIP/2.0 501 Not Implemented\r\n";
    for (const sip::Header& header : message_.headers()) {
      if (sip::HeaderSet{HeaderId::via, HeaderId::from, HeaderId::to, HeaderId::call_id, HeaderId::cseq}.has(
              header.id))
        response += message_.line(header);
    }
    socket_.send(response + with_body("", ""));
    ended_ = message_.method_text() == "BYE";
    const bool is_new =
        std::exchange(last_served_, message_.first(HeaderId::cseq)) != message_.first(HeaderId::cseq);
    if (is_new && message_.method_text() == "INFO" && received_.find(location_package) != std::string::npos)
      ++location_requests_;
  }

  // Acknowledges the INVITE's final response, which is in message_. After a 2xx it stays in the call for
  // `hold`, and then sends BYE.
  void finish(const std::string& branch, Clock::duration hold) {
    to_ = message_.first(HeaderId::to);
    if (message_.status() >= 300) return socket_.send(start("ACK", branch, 1) + with_body("", ""));
    if (const std::string_view remote = sip::uri_text_of(message_.first(HeaderId::contact)); !remote.empty())
      target_ = remote;
    auto routes = message_.values(HeaderId::record_route);
    for (std::string_view route = routes.next(); !route.empty(); route = routes.next())
      routes_.insert(0, fmt::format("Route: {}\r\n", route));
    socket_.send(ack_ = start("ACK", text::random_id(), 1) + with_body("", ""));
    int cseq = 1;
    for (const auto until = Clock::now() + hold;
         Clock::now() < until && !ended_ && socket_.error().empty();) {
      transact("", "", std::min(until, Clock::now() + 20ms));
      if (cseq > location_requests_) continue;
      transact(start("PUBLISH", text::random_id(), ++cseq) + "Event: presence\r\n" +
                   with_body("application/pidf+xml", presence_document(plan_.position)),
               "PUBLISH", Clock::now() + 4s);
    }
    transact(start("BYE", text::random_id(), ++cseq) + with_body("", ""), "BYE", Clock::now() + 4s);
  }

  bool is_udp() const { return plan_.connection.transport == inet::Transport::udp; }
  bool is_tls() const { return plan_.connection.transport == inet::Transport::tls; }

  const CallPlan& plan_;
  SipSocket& socket_;
  const std::string call_id_ = "test-call-" + text::random_id();
  std::string to_, target_, routes_, ack_, received_, last_served_;
  sip::Message message_;
  bool proceeding_ = false, ended_ = false;
  int location_requests_ = 0;
};

}  // namespace

std::string presence_document(const std::string& position) {
  const std::string location = position.empty()
                                   ? ""
                                   : fmt::format(
                                         "<gp:geopriv><gp:location-info><gml:Point "
                                         "srsName=\"urn:ogc:def:crs:EPSG::4326\"><gml:pos>{}</gml:pos></"
                                         "gml:Point></gp:location-info><gp:usage-rules/></gp:geopriv>",
                                         position);
  return "<?xml version=\"1.0\"?>\r\n<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" "
         "xmlns:gp=\"urn:ietf:params:xml:ns:pidf:geopriv10\" "
         "xmlns:gml=\"http://www.opengis.net/gml\" entity=\"pres:anonymous@anonymous.invalid\"><tuple "
         "id=\"phone\"><status>" +
         location + "</status></tuple></presence>";
}

Value place_call(const CallPlan& plan) {
  SipSocket socket(plan.connection, plan.timeout);
  return Call(plan, socket).place();
}

}  // namespace sos::phone
