#include "dataplane/engine/proxy/message_writer.h"

#include <functional>
#include <utility>
#include "parsers/sip/name_address.h"

namespace sos::proxy {
namespace {

using sip::Header;
using sip::HeaderId;
using sip::Message;

std::string_view between(const char* begin, const char* end) {
  return {begin, static_cast<size_t>(end - begin)};
}
const char* end_of(std::string_view view) { return view.data() + view.size(); }

bool lacks_source(const Incoming& request) {
  return request.envelope.via.received || !request.via_is_complete;
}

// Writes `via` and the values that follow it on `line` (RFC 3261 18.2.1, RFC 3581, RFC 6223).
void write_via_line(std::string_view line, const sip::Via& via, const Incoming* source, uint32_t keep_s,
                    MessageBuffer& out) {
  const bool fill = source != nullptr && lacks_source(*source);
  out << "Via: ";
  const char* copied = via.text.data();
  const auto replace = [&](std::string_view parameter) -> MessageBuffer& {
    return out << between(std::exchange(copied, end_of(parameter)), parameter.data());
  };
  const auto edit = [&](std::string_view parameter) {
    if (parameter.empty()) return;
    if (fill && parameter.data() == via.rport.data())
      (replace(parameter) << ";rport=").number(source->flow.remote.port);
    if (keep_s != 0 && parameter.data() == via.bare_keep.data())
      (replace(parameter) << ";keep=").number(keep_s);
  };
  if (fill && via.received) {  // only we can know that
    for (size_t at = 0; at < via.parameters.size();) {
      const sip::Parameter parameter = sip::read_parameter<';'>(via.parameters, at);
      if (text::equals_any_case(parameter.name, "received")) replace(parameter.whole);
      edit(parameter.whole);
    }
  } else {
    const bool rport_first = std::less<>()(via.rport.data(), via.bare_keep.data());
    edit(rport_first ? via.rport : via.bare_keep);
    edit(rport_first ? via.bare_keep : via.rport);
  }
  out << between(copied, end_of(via.text));
  if (fill) out.append(";received=", source->flow.remote.address.text().view());
  if (const std::string_view rest = between(end_of(via.text), end_of(line)); rest != crlf)
    out << text::trim(rest);
  out << crlf;
}

// Writes the part of a Via header that lies at or below `top`.
void write_via_from(std::string_view line, const sip::Via& top, const Incoming* source, uint32_t keep_s,
                    MessageBuffer& out) {
  if (end_of(line) <= top.text.data()) return;
  const bool as_it_is = source == nullptr && (keep_s == 0 || top.bare_keep.empty()) &&
                        top.text.data() == line.data() + 5 && line.starts_with("Via: ");
  if (line.data() < top.text.data() && !as_it_is) return write_via_line(line, top, source, keep_s, out);
  out << line;
}

void write_filtered(const Message& message, const Header& header, const Edits& edits, MessageBuffer& out) {
  std::string_view values = message.value(header);
  std::string_view scheme;
  if (header.id == HeaderId::authorization || header.id == HeaderId::www_authenticate) {
    scheme = text::before<' ', '\t', '\r', '='>(values);
    if (text::trim_front(values.substr(scheme.size())).starts_with('='))
      scheme = {};  // a parameter, not a scheme
    values.remove_prefix(scheme.size());
  }
  const std::string_view end = header.id == HeaderId::authorization ? edits.authorization_end : "";
  bool changed = !end.empty();
  for (std::string_view rest = values; !changed && !rest.empty();)
    changed = edits.unwanted(header.id, sip::take_value(rest));
  if (!changed) {
    out << message.line(header);
    return;
  }
  bool started = false;
  while (!values.empty()) {
    const std::string_view value = sip::take_value(values);
    if (value.empty() || edits.unwanted(header.id, value)) continue;
    if (started) {
      out << ", ";
    } else {
      out << name(header.id) << ": " << scheme << (scheme.empty() ? "" : " ");
    }
    out << value;
    started = true;
  }
  if (started) out << (end.empty() ? "" : ", ") << end << crlf;
}

void write_replaced(std::string_view line, std::string_view part, std::string_view by, MessageBuffer& out) {
  if (part.data() < line.data() || part.data() >= end_of(line)) return void(out << line);
  out.append(between(line.data(), part.data()), by, between(end_of(part), end_of(line)));
}

void write_cut_body(std::string_view body, const Edits& edits, MessageBuffer& out) {
  size_t length = body.size();
  for (const std::string_view cut : edits.body_cuts) length -= cut.size();
  (out << "Content-Length: ").number(length) << crlf << crlf;
  const char* from = body.data();
  for (const std::string_view cut : edits.body_cuts) {
    out << between(from, cut.data());
    from = end_of(cut);
  }
  out << between(from, end_of(body));
}

// Copies runs of untouched headers in one piece, and leaves each header in `own` to `write_own`.
template <class WriteOwn>
void write_edited(const Message& message, const Edits& edits, sip::HeaderSet own, WriteOwn write_own,
                  MessageBuffer& out) {
  sip::HeaderSet dropped = edits.drop;
  if (!edits.body_cuts.empty()) dropped.add(HeaderId::content_length);
  sip::HeaderSet touched = own;
  touched.add(dropped);
  touched.add(edits.filter);
  if (!edits.old_in_record_route.empty()) touched.add(HeaderId::record_route);

  const std::string_view bytes = message.bytes();
  size_t run = message.start_line().size();
  for (const Header& header : message.headers()) {
    if (!touched.has(header.id)) continue;
    if (run != header.begin) out << text::slice(bytes, run, header.begin);
    run = header.end;
    if (own.has(header.id)) {
      write_own(header);
    } else if (dropped.has(header.id)) {
      continue;
    } else if (header.id == HeaderId::record_route) {
      write_replaced(message.line(header), edits.old_in_record_route, edits.new_in_record_route, out);
    } else {
      write_filtered(message, header, edits, out);
    }
  }
  out << text::slice(bytes, run, bytes.size() - message.body().size() - crlf.size());
  for (const Edits::Added& added : edits.add) {
    out << name(added.id) << (added.brackets ? ": <" : ": ") << added.value
        << (added.brackets ? ">\r\n" : crlf);
  }
  if (edits.body_cuts.empty()) {
    out.append(crlf, message.body());
  } else {
    write_cut_body(message.body(), edits, out);
  }
}

void write_whole_reply(const ReplyBasis& basis, const Reply& reply, MessageBuffer& out) {
  const Message& message = basis.message;
  (out << "SIP/2.0 ").number(reply.status).append(' ', reply.phrase, crlf);
  for (const Header& header : message.headers()) {
    if (header.id == HeaderId::via)
      write_via_from(message.line(header), basis.via, basis.source, basis.keep_s, out);
  }
  for (const HeaderId id : {HeaderId::from, HeaderId::to, HeaderId::call_id, HeaderId::cseq}) {
    if (!message.has(id)) continue;
    const std::string_view value = message.first(id);
    out.append(name(id), ": ", value);
    if (id == HeaderId::to && reply.status > 100 && sip::tag_of(value).empty())
      (out << ";tag=").hex(basis.tag);
    out << crlf;
  }
  out.append(reply.headers, "Content-Length: ").number(reply.body.size()).append(crlf, crlf, reply.body);
}

}  // namespace

void write_request_rest(const Incoming& request, const Edits& edits, MessageBuffer& out) {
  const Message& message = request.message;
  const auto hops = sip::max_forwards(message);
  (out << "Max-Forwards: ").number(hops ? *hops - 1 : 70) << crlf;
  const auto write_own = [&](const Header& header) {
    if (header.id == HeaderId::via)
      write_via_from(message.line(header), request.envelope.via, &request, 0, out);
  };
  write_edited(message, edits, {HeaderId::via, HeaderId::max_forwards, HeaderId::route}, write_own, out);
}

std::optional<sip::Via> second_via(const Incoming& response) {
  const Message& message = response.message;
  const std::string_view rest =
      text::from(message.first(HeaderId::via), response.envelope.via.text.size() + 1);
  if (!rest.empty()) return sip::parse_via(text::trim_front(rest));
  bool passed_ours = false;
  for (const Header& header : message.headers()) {
    if (header.id != HeaderId::via) continue;
    if (passed_ours) return sip::parse_via(message.value(header));
    passed_ours = true;
  }
  return std::nullopt;
}

void write_relayed_response(const Incoming& response, const sip::Via& next, const Edits& edits,
                            uint32_t keep_s, MessageBuffer& out) {
  const Message& message = response.message;
  const auto write_own = [&](const Header& header) {
    write_via_from(message.line(header), next, nullptr, keep_s, out);
  };
  write_edited(message, edits, {HeaderId::via}, write_own, out << message.start_line());
  if (!is_too_large(out)) return;
  // It fitted with our Via, so it fits without the headers that we add. Of those, only a CSeq is needed.
  Edits fewer = edits;
  fewer.add.clear();
  for (const Edits::Added& added : edits.add) {
    if (added.id == HeaderId::cseq) fewer.add.push(added);
  }
  write_edited(message, fewer, {HeaderId::via}, write_own, out.clear() << message.start_line());
}

void write_response_with_vias_of(const Message& request, const sip::Via& top, const Incoming& response,
                                 const Edits& edits, MessageBuffer& out) {
  out << response.message.start_line();
  for (const Header& header : request.headers()) {
    if (header.id == HeaderId::via) write_via_from(request.line(header), top, nullptr, 0, out);
  }
  write_edited(
      response.message, edits, {HeaderId::via}, [](const Header&) {}, out);
}

void write_reply(const ReplyBasis& basis, const Reply& reply, MessageBuffer& out) {
  write_whole_reply(basis, reply, out);
  // Huge Vias may leave room for the status alone.
  if (out.overflowed()) write_whole_reply(basis, {reply.status, reply.phrase}, out.clear());
}

bool is_our_tag(std::string_view to_tag, uint64_t tag) {
  text::Buffer<16> ours;
  return to_tag.size() == 16 && to_tag == ours.hex(tag).view();
}

}  // namespace sos::proxy
