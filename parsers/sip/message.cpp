#include "parsers/sip/message.h"

#include "parsers/sip/header_lookup.h"

namespace sos::sip {
namespace {

constexpr std::string_view version = "SIP/2.0";

bool is_token(std::string_view view) {
  return !view.empty() && text::all_of(view, [](char c) {
    return text::is_alphanumeric(c) || std::string_view("-.!%*_+`'~").find(c) != std::string_view::npos;
  });
}

// No space and no control character: the text can stand in a start line.
bool is_one_word(std::string_view view) {
  const auto has_blank = [&](size_t at) {
    const __m128i block = lookup::load(view.data() + at);
    return _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_subs_epu8(block, _mm_set1_epi8(' ')), _mm_setzero_si128())) !=
           0;
  };
  if (view.size() < 16) return text::all_of(view, [](char c) { return static_cast<unsigned char>(c) > ' '; });
  for (size_t at = 0; at + 16 < view.size(); at += 16) {
    if (has_blank(at)) return false;
  }
  return !has_blank(view.size() - 16);
}

// Compact names, space before the colon, long names, and lines close to the end of the bytes.
Header unusual_header(std::string_view bytes, size_t begin, size_t end) {
  while (begin < end && (bytes[begin] == ' ' || bytes[begin] == '\t' || bytes[begin] == '\r')) ++begin;
  const std::string_view line = text::slice(bytes, begin, end);
  const size_t colon = text::find_any<':'>(line);
  const bool broken = colon == line.size();
  return {static_cast<uint16_t>(begin), static_cast<uint16_t>(broken ? end : begin + colon + 1),
          static_cast<uint16_t>(end),
          broken ? HeaderId::other : header_id(text::trim(line.substr(0, colon)))};
}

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

Fault Message::parse(std::string_view bytes) {
  while (!bytes.empty() && (bytes.front() == '\r' || bytes.front() == '\n')) bytes.remove_prefix(1);
  bytes_ = bytes.substr(0, max_message_size);
  method_text_ = request_uri_ = body_ = {};
  method_ = Method::other;
  status_ = 0;
  declared_size_ = 0;
  regular_ = false;

  scan_(bytes_, lines_);
  start_line_end_ = lines_.count > 0 ? lines_.next[0] : 0;
  index_headers();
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

Fault Message::read_start_line() {
  const std::string_view line = text::trim(start_line());
  const size_t space = text::find_any<' '>(line);
  const std::string_view word = text::slice(line, 0, space);
  const std::string_view rest = text::trim_front(text::from(line, space));
  if (word == version || text::equals_any_case(word, version)) {
    const auto status = text::to_number(rest.substr(0, 3), 699);
    if (!status || *status < 100 || (rest.size() > 3 && rest[3] != ' ')) return Fault::start_line;
    status_ = static_cast<uint16_t>(*status);
    return Fault::none;
  }
  method_ = method_of(word);
  if (method_ == Method::other && !is_token(word)) return Fault::start_line;
  const size_t last_space = rest.ends_with(" SIP/2.0") ? rest.size() - version.size() - 1 : rest.rfind(' ');
  const std::string_view stated = last_space == std::string_view::npos ? rest : rest.substr(last_space + 1);
  const bool known = stated == version || text::equals_any_case(stated, version);
  if (!known && !text::starts_any_case(stated, "SIP/")) return Fault::start_line;
  method_text_ = word;
  if (last_space != std::string_view::npos) request_uri_ = text::trim(text::slice(rest, 0, last_space));
  if (!known) return Fault::version;
  return request_uri_.empty() || !is_one_word(request_uri_) ? Fault::request_uri : Fault::none;
}

void Message::index_headers() {
  const char* data = bytes_.data();
  const size_t line_count = lines_.count;
  HeaderSet present;
  HeaderSet repeated;
  size_t count = 0;
  for (size_t line = 1; line < line_count; ++line) {
    const size_t begin = lines_.next[line - 1];
    while (line + 1 < line_count && (data[lines_.next[line]] == ' ' || data[lines_.next[line]] == '\t'))
      ++line;
    const size_t end = lines_.next[line];

    HeaderId id = HeaderId::other;
    const bool plain = begin + lookup::width <= bytes_.size() && data[begin] > ' ';
    if (const size_t colon = plain ? usual_header(data + begin, end - begin, id) : 0) {
      headers_[count] = {static_cast<uint16_t>(begin), static_cast<uint16_t>(begin + colon + 1),
                         static_cast<uint16_t>(end), id};
    } else {
      headers_[count] = unusual_header(bytes_, begin, end);
      id = headers_[count].id;
      // A line that opens with space would fold into whatever header we put above it.
      if (headers_[count].begin != begin) lines_.irregular = true;
    }
    if (present.has(id)) {
      repeated.add(id);
    } else {
      present.add(id);
      first_[static_cast<size_t>(id)] = static_cast<uint16_t>(count);
    }
    ++count;
  }
  header_count_ = count;
  present_ = present;
  repeated_ = repeated;
}

Fault Message::find_body() {
  body_ = text::from(bytes_, lines_.body);
  if (!has(HeaderId::content_length)) {  // allowed in a datagram, whose end is the body's (RFC 3261 18.3)
    declared_size_ = lines_.body;
    return Fault::none;
  }
  const auto length = text::to_number(first(HeaderId::content_length));
  if (!length) return Fault::content_length;
  const bool repeated = repeated_.has(HeaderId::content_length);
  for (size_t i = 0; repeated && i < header_count_; ++i) {
    const bool differs =
        headers_[i].id == HeaderId::content_length && text::to_number(value(headers_[i])) != length;
    if (differs) return Fault::content_length;
  }
  declared_size_ = lines_.body + *length;
  if (*length > body_.size()) return Fault::body_cut_short;
  body_ = body_.substr(0, *length);
  bytes_ = bytes_.substr(0, declared_size_);
  regular_ = !lines_.irregular && !repeated;
  return Fault::none;
}

Message::Values::Values(const Message& message, HeaderId id)
    : message_(message), id_(id), index_(message.header_count_), rest_(message.first(id)) {
  if (message.repeated_.has(id)) index_ = message.first_index(id) + 1;
}

std::string_view Message::Values::next() {
  while (true) {
    while (!rest_.empty()) {
      if (const std::string_view value = take_value(rest_); !value.empty()) return value;
    }
    while (index_ < message_.header_count_ && message_.headers_[index_].id != id_) ++index_;
    if (index_ == message_.header_count_) return {};
    rest_ = message_.value(message_.headers_[index_++]);
  }
}

void write_regular(const Message& message, MessageBuffer& out) {
  write_regular_line(message.start_line(), out);
  for (const Header& header : message.headers()) {
    if (header.id != HeaderId::content_length) write_regular_line(message.line(header), out);
  }
  (out << "Content-Length: ").number(message.body().size()) << "\r\n\r\n" << message.body();
}

}  // namespace sos::sip
