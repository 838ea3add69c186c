#include "parsers/sip/message.h"

namespace sos::sip {
namespace {

constexpr std::string_view version = "SIP/2.0";

void write_regular_line(std::string_view line, MessageBuffer& out) {
  line = text::trim(line);
  if (line.empty()) return;
  while (!line.empty()) {
    const size_t stop = text::find_any<'\r', '\n'>(line);
    out << text::slice(line, 0, stop);
    if (stop < line.size()) out << ' ';
    line = text::trim_front(text::from(line, stop));
  }
  out << "\r\n";
}

}  // namespace

Method method_of(std::string_view token) {
  if (token == "INVITE") return Method::invite;
  if (token == "ACK") return Method::ack;
  if (token == "CANCEL") return Method::cancel;
  if (token == "REGISTER") return Method::register_;
  if (token == "OPTIONS") return Method::options;
  if (token == "SUBSCRIBE") return Method::subscribe;
  if (token == "REFER") return Method::refer;
  return token == "NOTIFY" ? Method::notify : Method::other;
}

[[gnu::flatten]] Fault Message::parse(std::string_view bytes) {
  while (!bytes.empty() && (bytes.front() == '\r' || bytes.front() == '\n')) bytes.remove_prefix(1);
  bytes_ = bytes.substr(0, max_message_size);
  // A chained assignment would copy each from the one just written, which stalls the CPU.
  method_text_ = {};
  request_uri_ = {};
  body_ = {};
  method_ = Method::other;
  status_ = 0;
  declared_size_ = 0;
  regular_ = false;

  scanner_.scan(bytes_, lines_);
  start_line_end_ = lines_.count > 0 ? lines_.next[0] : 0;
  scanner_.index(bytes_, lines_, index_);
  const Fault start = lines_.count > 0 ? read_start_line() : Fault::none;
  Fault rest = Fault::too_many_lines;
  if (lines_.end == LineIndex::End::empty_line) {
    rest = find_body();
  } else if (lines_.end == LineIndex::End::out_of_bytes) {
    rest = Fault::head_cut_short;
  }
  if (is_incomplete(rest) && bytes.size() > max_message_size) rest = Fault::too_large;
  return start != Fault::none ? start : rest;
}

bool Message::read_status(std::string_view digits) {
  const uint32_t status = text::to_number(digits, 699).value_or(0);
  if (status >= 100) status_ = static_cast<uint16_t>(status);
  return status >= 100;
}

Fault Message::read_start_line() {
  std::string_view line = start_line();
  if (line.size() > 12 && line.starts_with("SIP/2.0 ") && line[11] == ' ' &&
      read_status(text::slice(line, 8, 11)))
    return Fault::none;
  line.remove_suffix(line.ends_with("\r\n") ? 2 : 0);
  line = text::trim(line);
  const size_t space = text::find_any<' '>(line);
  const std::string_view word = text::slice(line, 0, space);
  const std::string_view rest = text::trim_front(text::from(line, space));
  if (text::equals_any_case(word, version)) {
    return (rest.size() <= 3 || rest[3] == ' ') && read_status(rest.substr(0, 3)) ? Fault::none
                                                                                  : Fault::start_line;
  }

  method_ = method_of(word);
  if (method_ == Method::other && !is_token(word)) return Fault::start_line;
  const size_t last_space = rest.ends_with(" SIP/2.0") ? rest.size() - version.size() - 1 : rest.rfind(' ');
  const std::string_view stated = last_space == std::string_view::npos ? rest : rest.substr(last_space + 1);
  const bool known = text::equals_any_case(stated, version);
  if (!known && !text::starts_any_case(stated, "SIP/")) return Fault::start_line;
  method_text_ = word;
  if (last_space != std::string_view::npos) request_uri_ = text::trim(text::slice(rest, 0, last_space));
  if (!known) return Fault::version;
  return request_uri_.empty() || !text::is_one_word(request_uri_) ? Fault::request_uri : Fault::none;
}

Fault Message::find_body() {
  body_ = text::from(bytes_, lines_.body);
  if (!has(HeaderId::content_length)) {  // allowed in a datagram, whose end is the body's (RFC 3261 18.3)
    declared_size_ = lines_.body;
    return Fault::none;
  }
  const auto length = text::to_number(first(HeaderId::content_length));
  if (!length) return Fault::content_length;
  const bool repeated = index_.repeated.has(HeaderId::content_length);
  for (size_t i = 0; repeated && i < index_.count; ++i) {
    const bool differs = index_.headers[i].id == HeaderId::content_length &&
                         text::to_number(value(index_.headers[i])) != length;
    if (differs) return Fault::content_length;
  }
  declared_size_ = lines_.body + *length;
  if (*length > body_.size()) return Fault::body_cut_short;
  body_ = body_.substr(0, *length);
  bytes_ = bytes_.substr(0, declared_size_);
  regular_ = !lines_.irregular && !repeated;
  return Fault::none;
}

bool Message::Values::next_header() {
  while (position_ < message_.index_.count && message_.index_.headers[position_].id != id_) ++position_;
  if (position_ == message_.index_.count) return false;
  rest_ = message_.value(message_.index_.headers[position_++]);
  return true;
}

void write_regular(const Message& message, MessageBuffer& out) {
  write_regular_line(message.start_line(), out);
  for (const Header& header : message.headers()) {
    if (header.id != HeaderId::content_length) write_regular_line(message.line(header), out);
  }
  (out << "Content-Length: ").number(message.body().size()) << "\r\n\r\n" << message.body();
}

}  // namespace sos::sip
