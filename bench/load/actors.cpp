#include "bench/load/actors.h"

#include <algorithm>
#include <charconv>
#include <random>

#include "parsers/sip/name_address.h"
#include "parsers/text/bounded_list.h"

namespace sos::bench {
namespace {

using sip::HeaderId;

constexpr std::string_view domain = "ims.mnc001.mcc262.3gppnetwork.org";
constexpr std::string_view cell =
    "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2620100A10B2C301\r\n";
constexpr std::string_view instance =
    ">;+sip.instance=\"<urn:gsma:imei:35000000-000000-0>\";+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims."
    "icsi.mmtel\"";
constexpr std::string_view sdp =
    "v=0\r\no=- 1 1 IN IP4 192.0.2.7\r\ns=-\r\nc=IN IP4 192.0.2.7\r\nt=0 0\r\nm=audio 50010 RTP/AVP 104 102 "
    "96\r\n"
    "b=AS:41\r\na=rtpmap:104 AMR-WB/16000\r\na=fmtp:104 mode-change-capability=2\r\na=rtpmap:102 AMR/8000\r\n"
    "a=rtpmap:96 telephone-event/16000\r\na=ptime:20\r\na=sendrecv\r\n";

// The INVITE, with what a proxy adds, just fits one frame. Its parts vary in length, so that no two messages
// in a row have the same layout.
std::string_view filler(uint64_t number) {
  return std::string_view("7f3a9c1e5b8d2f60").substr(0, inet::mix(number) % 16);
}

}  // namespace

Actors::Actors(const inet::Prefix& phones, inet::Transport transport, size_t calls, size_t phone_count)
    : population(phone_count),
      phones_(phones),
      protocol_(transport == inet::Transport::udp ? "UDP" : "TCP"),
      run_(std::random_device()()),
      calls_(calls) {}

inet::Address Actors::phone(uint64_t number) const {
  uint32_t address = 0;
  std::memcpy(&address, phones_.address.masked(phones_.length).bytes().data(), sizeof address);
  const uint64_t hosts = uint64_t{1} << (32 - phones_.length);
  constexpr uint64_t prime = 2654435761;  // so the first numbers reach each phone once, in no order
  if (population > 0) {
    address |= __builtin_bswap32(static_cast<uint32_t>(1 + number % population * prime % population));
  } else if (hosts > 2) {
    address |= __builtin_bswap32(static_cast<uint32_t>(1 + inet::mix(number) % (hosts - 2)));
  }
  return inet::Address::from_bytes(&address, sizeof address);
}

size_t Actors::index_of(const inet::Address& phone) const {
  uint32_t address = 0;
  std::memcpy(&address, phone.bytes().data(), sizeof address);
  return __builtin_bswap32(address) % (uint64_t{1} << (32 - phones_.length)) - 1;
}

void Actors::write_via(uint64_t number, std::string_view kind) {
  out_ << " SIP/2.0\r\nVia: SIP/2.0/" << protocol_ << ' ' << phone(number).text().view()
       << ":5060;branch=z9hG4bK" << kind;
  out_.hex(run_ << 32 | number) << filler(number) << ";rport\r\nMax-Forwards: 70\r\n";
}

std::string_view Actors::invite(Clock::time_point intended) {
  const size_t number = started_++;
  calls_.at(number).intended = intended;
  out_.clear() << "INVITE sip:112@" << domain << ";user=phone";
  write_via(number, "i");
  (out_ << "From: <sip:anonymous@anonymous.invalid>;tag=").hex(number)
      << "\r\nTo: <sip:112@" << domain << ";user=phone>\r\nCall-ID: ";
  out_.hex(run_ << 32 | number) << filler(~number)
                                << "\r\nCSeq: 1 INVITE\r\nContact: <sip:" << phone(number).text().view()
                                << ":5060" << instance << "\r\n"
                                << "P-Preferred-Identity: <sip:+4915550100123@" << domain << ">\r\n"
                                << cell
                                << "Supported: 100rel, precondition, timer\r\nAllow: INVITE, ACK, CANCEL, "
                                   "BYE, UPDATE, PRACK, MESSAGE, INFO\r\n"
                                   "Content-Type: "
                                   "application/sdp\r\nContent-Length: ";
  return (out_.number(sdp.size()) << "\r\n\r\n" << sdp).view();
}

std::string_view Actors::registration(uint64_t number, std::string_view headers) {
  const uint64_t user = 262010000000000 + (population > 0 ? number % population : number);
  out_.clear() << "REGISTER sip:" << domain;
  write_via(number, "r");
  out_ << headers;
  if (population > 0) {
    const bool answers = headers.find("Verify") != std::string_view::npos;
    (out_ << "Authorization: Digest username=\"").number(user)
        << (answers ? "\", response=\"1\"\r\n" : "\"\r\n");
  }
  ((out_ << "From: <sip:").number(user) << '@' << domain << ">;tag=1\r\nTo: <sip:").number(user)
      << '@' << domain << ">\r\nCall-ID: r";
  return (out_.hex(run_ << 32 | number)
          << "\r\nCSeq: 1 REGISTER\r\nContact: <sip:" << phone(number).text().view() << ":5060" << instance
          << "\r\n"
          << cell << "Expires: 600000\r\nSupported: path, gruu\r\nContent-Length: 0\r\n\r\n")
      .view();
}

Actors::Call* Actors::call_of(const sip::Message& message) {
  const std::string_view id = message.first(HeaderId::call_id).substr(0, 16);
  uint64_t value = 0;
  std::from_chars(id.data(), id.data() + id.size(), value, 16);
  const uint64_t number = value ^ run_ << 32;
  return number < started_ ? &calls_[number] : nullptr;
}

std::string_view Actors::answer(std::string_view request, std::string_view status, std::string_view headers) {
  message_.parse(request);
  return response(status, "", headers);
}

std::string_view Actors::response(std::string_view status, std::string_view body, std::string_view headers) {
  constexpr sip::HeaderSet copied{HeaderId::via, HeaderId::record_route, HeaderId::from, HeaderId::call_id,
                                  HeaderId::cseq};
  out_.clear() << "SIP/2.0 " << status << "\r\n";
  for (const sip::Header& header : message_.headers()) {
    if (copied.has(header.id)) out_ << message_.line(header);
  }
  const std::string_view to = message_.first(HeaderId::to);
  out_ << "To: " << to << (sip::tag_of(to).empty() ? ";tag=psap" : "") << "\r\n"
       << (headers.empty() ? "Contact: <sip:psap@10.60.0.11>\r\n" : headers);
  (out_ << (body.empty() ? "" : "Content-Type: application/sdp\r\n") << "Content-Length: ")
      .number(body.size());
  return (out_ << "\r\n\r\n" << body).view();
}

std::string_view Actors::in_dialog(size_t number, std::string_view method, std::string_view cseq) {
  out_.clear() << method << ' ' << sip::uri_text_of(message_.first(HeaderId::contact));
  write_via(number, method);
  text::BoundedList<std::string_view, 8> routes;
  auto values = message_.values(HeaderId::record_route);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) routes.push(value);
  for (size_t i = routes.size(); i-- > 0;) out_ << "Route: " << routes[i] << "\r\n";
  for (const HeaderId id : {HeaderId::from, HeaderId::to, HeaderId::call_id})
    out_ << name(id) << ": " << message_.first(id) << "\r\n";
  return (out_ << "CSeq: " << cseq << ' ' << method << "\r\nContent-Length: 0\r\n\r\n").view();
}

bool Actors::at_phone(std::string_view bytes, const Send& reply) {
  if (message_.parse(bytes) != sip::Fault::none || !message_.is_response()) return ++wrong_, false;
  const std::string_view cseq = message_.first(HeaderId::cseq);
  if (cseq.ends_with("REGISTER")) return registers_refused_ += message_.status() == 503 ? 1 : 0, false;
  Call* call = call_of(message_);
  if (call == nullptr || call->ended) return false;  // a late repeat
  auto vias = message_.values(HeaderId::via);
  if (vias.next().empty() || !vias.next().empty()) ++wrong_;
  if (message_.status() < 200) return false;
  if (message_.status() == 200 && cseq.ends_with("INVITE")) {
    if (message_.body() != sdp || message_.has(HeaderId::record_route) != expects_edits) ++wrong_;
    const auto number = static_cast<size_t>(call - calls_.data());
    reply(in_dialog(number, "ACK", "1"));
    if (!std::exchange(call->answered, true)) reply(in_dialog(number, "BYE", "2"));
    return false;
  }
  ++(message_.status() == 200 ? completed_ : refused_);
  return call->ended = true;
}

void Actors::at_core(std::string_view bytes, Clock::time_point now, const Send& reply) {
  if (bytes.starts_with("REGISTER ")) {
    ++registers_forwarded_;
    if (!answers_registers) return;
  }
  if (message_.parse(bytes) != sip::Fault::none || !message_.is_request()) return void(++wrong_);
  if (message_.method() == sip::Method::ack) return;
  if (message_.method() != sip::Method::invite)
    return reply(response(message_.method() == sip::Method::register_ ? "401 Unauthorized" : "200 OK"));
  Call* call = call_of(message_);
  if (call == nullptr) return;
  if ((message_.request_uri() == "urn:service:sos") != expects_edits || message_.body() != sdp) ++wrong_;
  call->delay = std::min(call->delay, now - call->intended);
  reply(response("100 Trying"));
  reply(response("180 Ringing"));
  reply(response("200 OK", sdp));
}

json::Value Actors::results() const {
  std::vector<Clock::duration> delays;
  for (const Call& call : calls_) {
    if (call.delay != Clock::duration::max()) delays.push_back(call.delay);
  }
  std::sort(delays.begin(), delays.end());
  const auto percentile = [&](size_t percent) {
    return delays.empty() ? json::Value() : json::Value(delays[(delays.size() - 1) * percent / 100].count());
  };
  return json::Value::object({{"calls", started_},
                              {"delivered", delays.size()},
                              {"completed", completed_},
                              {"refused", refused_},
                              {"wrong", wrong_},
                              {"delay_p50_ns", percentile(50)},
                              {"delay_p99_ns", percentile(99)},
                              {"delay_max_ns", percentile(100)},
                              {"registers_sent", registers_sent_},
                              {"registers_forwarded", registers_forwarded_},
                              {"registers_refused", registers_refused_}});
}

}  // namespace sos::bench
