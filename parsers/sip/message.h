// A SIP message as an index into bytes that somebody else owns (RFC 3261 section 7).
#pragma once

#include <span>

#include "parsers/sip/header_index.h"
#include "parsers/sip/lists.h"
#include "parsers/text/buffer.h"

namespace sos::sip {

using MessageBuffer = text::Buffer<max_message_size>;

// The methods that the router treats specially.
enum class Method : uint8_t { other, invite, ack, cancel, register_, options, subscribe, refer, notify };
Method method_of(std::string_view token);

inline bool is_token(std::string_view view) {
  return !view.empty() && text::all_of(view, [](char c) {
    return text::is_alphanumeric(c) || std::string_view("-.!%*_+`'~").find(c) != std::string_view::npos;
  });
}

enum class Fault : uint8_t {
  none,
  // Incomplete: more bytes could still make the message valid.
  head_cut_short,
  body_cut_short,
  // Malformed.
  start_line,
  request_uri,
  version,
  content_length,
  too_many_lines,
  too_large,
};
constexpr bool is_incomplete(Fault fault) {
  return fault == Fault::head_cut_short || fault == Fault::body_cut_short;
}

// Large, and meant to be reused: parse() clears nothing that it does not need. Views stay valid as long as
// the bytes do.
class Message {
 public:
  explicit Message(const Scanner& scanner = scanners().front()) : scanner_(scanner) {}

  // Whatever the fault, all that could be read is available, so that the sender can be answered.
  Fault parse(std::string_view bytes);

  // From the start line to the end of the body, without what trails Content-Length.
  std::string_view bytes() const { return bytes_; }
  bool is_request() const { return !method_text_.empty(); }
  bool is_response() const { return status_ != 0; }
  Method method() const { return method_; }
  std::string_view method_text() const { return method_text_; }
  std::string_view request_uri() const { return request_uri_; }
  uint16_t status() const { return status_; }
  std::string_view start_line() const {
    return text::slice(bytes_, 0, start_line_end_);
  }  // with its line end
  std::string_view body() const { return body_; }
  // The size of head and body by Content-Length, which may be more than there is. 0 while the head is open.
  size_t declared_size() const { return declared_size_; }
  // Whether every line of the head ends in CRLF, and there is exactly one, correct Content-Length. Only such
  // a message is safe to forward unchanged.
  bool is_regular() const { return regular_; }

  // False if the empty line is missing, or comes after more than max_lines.
  bool has_whole_head() const { return lines_.end == LineIndex::End::empty_line; }
  size_t line_count() const { return lines_.count; }
  std::span<const Header> headers() const { return {index_.headers.data(), index_.count}; }
  bool has(HeaderId id) const { return index_.present.has(id); }
  std::string_view line(const Header& header) const { return text::slice(bytes_, header.begin, header.end); }
  std::string_view value(const Header& header) const {
    const std::string_view raw = text::slice(bytes_, header.value, header.end);  // it ends in LF
    const size_t end = raw.size() - 2;
    const bool usual = raw.size() > 3 && raw[0] == ' ' && text::is_visible(raw[1]) &&
                       text::is_visible(raw[end - 1]) && raw[end] == '\r';
    return usual ? text::slice(raw, 1, end) : text::trim_both_ends(raw);
  }
  // The first such header's whole value; empty if there is none.
  std::string_view first(HeaderId id) const { return has(id) ? value(index_.headers[first_index(id)]) : ""; }

  // Steps through the comma-separated values of all headers of one kind.
  class Values {
   public:
    Values(const Message& message, HeaderId id)
        : message_(message),
          id_(id),
          position_(message.index_.repeated.has(id) ? message.first_index(id) + 1 : message.index_.count),
          rest_(message.first(id)) {}
    // Empty at the end; empty values are skipped.
    std::string_view next() {
      while (!rest_.empty() || (position_ < message_.index_.count && next_header())) {
        if (const std::string_view value = take_value(rest_); !value.empty()) return value;
      }
      return {};
    }

   private:
    bool next_header();

    const Message& message_;
    HeaderId id_;
    size_t position_;
    std::string_view rest_;
  };
  Values values(HeaderId id) const { return {*this, id}; }

 private:
  size_t first_index(HeaderId id) const { return index_.first[static_cast<size_t>(id)]; }
  bool read_status(std::string_view digits);
  Fault read_start_line();

  Fault find_body();

  Scanner scanner_;
  std::string_view bytes_, method_text_, request_uri_, body_;
  size_t start_line_end_ = 0;

  size_t declared_size_ = 0;

  uint16_t status_ = 0;
  Method method_ = Method::other;
  bool regular_ = false;

  LineIndex lines_;
  HeaderIndex index_;
};

// Writes `message` so that it is regular. A lone CR becomes a space: a later hop might take it for a line
// end, and see a header that we did not.
void write_regular(const Message& message, MessageBuffer& out);

}  // namespace sos::sip
