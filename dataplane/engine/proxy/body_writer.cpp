#include "dataplane/engine/proxy/body_writer.h"

#include <algorithm>

#include "dataplane/engine/proxy/message_writer.h"

namespace sos::proxy {
namespace {

using sip::Header;
using sip::HeaderId;

constexpr size_t npos = std::string_view::npos;

// The full name of a header that describes the body, and so moves with it; empty for any other header.
std::string_view content_header_name(const sip::Message& request, const Header& header) {
  const std::string_view written = text::trim(text::before<':'>(request.line(header)));
  if (header.id == HeaderId::content_length) return "";
  if (header.id == HeaderId::content_type) return name(header.id);
  if (text::equals_any_case(written, "e")) return "Content-Encoding";
  return text::starts_any_case(written, "Content-") ? written : "";
}

bool is_encoded(const sip::Message& request) {
  return std::ranges::any_of(request.headers(), [&](const Header& header) {
    return text::equals_any_case(content_header_name(request, header), "Content-Encoding");
  });
}

// Where the last delimiter of a multipart/mixed body begins; npos if `part` cannot simply go before it.
size_t closing_delimiter(const sip::Message& request, std::string_view boundary, std::string_view part) {
  const std::string_view type = text::trim(text::before<';'>(request.first(HeaderId::content_type)));
  if (!text::equals_any_case(type, "multipart/mixed") || boundary.empty() || is_encoded(request)) return npos;
  text::Buffer<128> closing;
  closing << "\n--" << boundary;
  if (part.find(closing.view()) != npos || (closing << "--").overflowed()) return npos;
  const size_t at = request.body().find(closing.view());
  return at == npos ? npos : at + 1;
}

void write_wrapped(const sip::Message& request, std::string_view part, uint64_t seed,
                   sip::MessageBuffer& out) {
  text::Buffer<32> boundary;
  (boundary << "sosrouter-").hex(seed);
  const auto for_each_piece = [&](auto take) {
    if (!request.body().empty()) {
      take("--", boundary.view(), crlf);
      for (const Header& header : request.headers()) {
        if (const std::string_view name = content_header_name(request, header); !name.empty())
          take(name, ": ", request.value(header), crlf);
      }
      take(crlf, request.body(), crlf);
    }
    take("--", boundary.view(), crlf, part, "\r\n--", boundary.view(), "--\r\n");
  };
  size_t length = 0;
  for_each_piece([&](const auto&... pieces) { length += (std::string_view(pieces).size() + ...); });
  out << "Content-Type: multipart/mixed;boundary=" << boundary.view() << "\r\nContent-Length: ";
  out.number(length) << crlf << crlf;
  for_each_piece([&](const auto&... pieces) { out.append(pieces...); });
}

}  // namespace

void write_with_part(const sip::Message& request, sip::HeaderSet dropped, std::string_view part,
                     uint64_t seed, sip::MessageBuffer& out) {
  const std::string_view boundary =
      text::unquote(sip::find_parameter(request.first(HeaderId::content_type), "boundary").value_or(""));
  const size_t end = closing_delimiter(request, boundary, part);
  dropped.add(HeaderId::content_length);
  for (const Header& header : request.headers()) {
    const bool moves = end == npos && !content_header_name(request, header).empty();
    if (!dropped.has(header.id) && !moves) out << request.line(header);
  }
  if (end == npos) return write_wrapped(request, part, seed, out);

  const std::string_view body = request.body();
  (out << "Content-Length: ").number(body.size() + 2 + boundary.size() + part.size() + 2 * crlf.size());
  out.append(crlf, crlf, body.substr(0, end), "--", boundary, crlf, part, crlf, body.substr(end));
}

}  // namespace sos::proxy
