#include "dataplane/engine/repair.h"

#include <utility>
#include "dataplane/engine/proxy/tokens.h"
#include "dataplane/engine/triage.h"
#include "parsers/text/search.h"

namespace sos::engine {
namespace {

using sip::HeaderId;

std::string_view cseq_number(const sip::Message& request) {
  const std::string_view cseq = request.first(HeaderId::cseq);
  size_t digits = 0;
  while (digits < cseq.size() && text::is_digit(cseq[digits])) ++digits;
  return cseq.substr(0, digits);
}

// An INVITE with another method in its CSeq may as well be a mislabelled ACK or CANCEL, and is left alone.
bool mends_cseq(std::string_view method, const sip::Message& request) {
  const std::string_view number = cseq_number(request);
  const std::string_view stated = text::trim(text::from(request.first(HeaderId::cseq), number.size()));
  return !number.empty() && (method != "INVITE" || stated.empty() || text::equals_any_case(stated, method));
}

// The sender matches our response by the branch, so that is kept if it can be found.
void write_via(const sip::Message& request, const Flow& flow, sip::MessageBuffer& out) {
  constexpr std::array<std::string_view, 3> transports{"UDP ", "TCP ", "TLS "};
  out << "Via: SIP/2.0/" << transports[static_cast<size_t>(flow.transport)] << flow.remote.text().view()
      << ";branch=";
  const std::string_view broken = text::before<','>(request.first(HeaderId::via));
  const std::string_view branch =
      sip::find_parameter(text::from(broken, broken.find(';')), "branch").value_or("");
  if (!branch.empty() && text::all_of(branch, [](char c) { return text::is_visible(c) && c != '"'; })) {
    out << branch;
  } else {
    (out << sip::magic_cookie).hex(proxy::Tokens::call_of(request.first(HeaderId::call_id)))
        << cseq_number(request).substr(0, 10);
  }
  out << ";rport\r\n";
}

}  // namespace

bool needs_repair(const sip::Message& request, sip::EnvelopeFault fault) {
  return fault == sip::EnvelopeFault::via ||
         (fault >= sip::EnvelopeFault::cseq && mends_cseq(request.method_text(), request)) ||
         (!request.request_uri().empty() && !text::is_letter(request.request_uri().front())) ||
         request.first(HeaderId::from).empty() || request.first(HeaderId::to).empty();
}

void write_with_line_feeds(std::string_view received, sip::MessageBuffer& out) {
  const size_t body = std::min(received.find("\r\r"), received.size() - 2) + 2;
  for (const char c : received.substr(0, body)) c == '\r' ? out << "\r\n" : out << c;
  out << text::from(received, body);
}

void write_repaired(std::string_view received, const sip::Message& parsed, const Flow& flow,
                    sip::MessageBuffer& out) {
  const RequestLine line = split_request_line(received);
  const std::string_view scheme = !line.uri.empty() && text::is_digit(line.uri.front()) ? "tel:" : "";
  out << line.method << ' ' << scheme << line.uri << " SIP/2.0\r\n";

  sip::Envelope envelope;
  const bool has_via = sip::read_envelope(parsed, envelope) != sip::EnvelopeFault::via;
  const bool has_from = !parsed.first(HeaderId::from).empty();
  const bool has_to = !parsed.first(HeaderId::to).empty();
  const bool has_new_cseq = mends_cseq(line.method, parsed);
  if (!has_via) write_via(parsed, flow, out);
  if (!has_from)
    (out << "From: \"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=")
            .hex(proxy::Tokens::call_of(parsed.first(HeaderId::call_id)))
        << "\r\n";
  if (!has_to) out << "To: <" << scheme << line.uri << ">\r\n";
  if (has_new_cseq) out << "CSeq: " << cseq_number(parsed) << ' ' << line.method << "\r\n";

  bool skips_via = !has_via;
  for (const sip::Header& header : parsed.headers()) {
    const bool is_replaced = (header.id == HeaderId::via && std::exchange(skips_via, false)) ||
                             (header.id == HeaderId::from && !has_from) ||
                             (header.id == HeaderId::to && !has_to) ||
                             (header.id == HeaderId::cseq && has_new_cseq);
    if (!is_replaced) out << parsed.line(header);
  }
  out << "\r\n" << parsed.body();
}

}  // namespace sos::engine
