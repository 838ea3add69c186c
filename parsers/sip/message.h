// A SIP message as an index into bytes that somebody else owns (RFC 3261 section 7).
#pragma once

#include <span>

#include "parsers/sip/header_id.h"
#include "parsers/sip/line_scan.h"
#include "parsers/sip/lists.h"
#include "parsers/text/buffer.h"

namespace sos::sip {

using MessageBuffer = text::Buffer<max_message_size>;

// The methods that the router treats specially.
enum class Method : uint8_t { other, invite, ack, cancel, register_, options, subscribe, refer, notify };
Method method_of(std::string_view token);

enum class Fault : uint8_t {
  none,
  // Incomplete: more bytes could mend these.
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

// Offsets into Message::bytes(). A line with no colon is an `other` header with an empty value.
struct Header {
  uint16_t begin;
  uint16_t value;
  uint16_t end;  // past the line end
  HeaderId id;
};

// Large, and meant to be reused: parse() clears nothing that it does not need. Views stay valid as long as
// the bytes do.
class Message {
 public:
  explicit Message(ScanFunction scan = scanners().front().scan) : scan_(scan) {}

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
  // CRLF throughout, and one Content-Length that is true. Only such a message is safe to pass on as it is.
  bool is_regular() const { return regular_; }

  std::span<const Header> headers() const { return {headers_.data(), header_count_}; }
  bool has(HeaderId id) const { return present_.has(id); }
  std::string_view line(const Header& header) const { return text::slice(bytes_, header.begin, header.end); }
  std::string_view value(const Header& header) const {
    return text::trim(text::slice(bytes_, header.value, header.end));
  }
  // The first such header's whole value; empty if there is none.
  std::string_view first(HeaderId id) const { return has(id) ? value(headers_[first_index(id)]) : ""; }

  // Steps through the comma-separated values of all headers of one kind.
  class Values {
   public:
    Values(const Message& message, HeaderId id);
    // Empty at the end; empty values are skipped.
    std::string_view next();

   private:
    const Message& message_;
    HeaderId id_;
    size_t index_;
    std::string_view rest_;
  };
  Values values(HeaderId id) const { return {*this, id}; }

 private:
  size_t first_index(HeaderId id) const { return first_[static_cast<size_t>(id)]; }
  Fault read_start_line();
  void index_headers();
  Fault find_body();

  ScanFunction scan_;
  std::string_view bytes_, method_text_, request_uri_, body_;
  size_t start_line_end_ = 0;
  size_t header_count_ = 0;
  size_t declared_size_ = 0;
  HeaderSet present_, repeated_;
  uint16_t status_ = 0;
  Method method_ = Method::other;
  bool regular_ = false;
  std::array<uint16_t, header_names.size()> first_;
  LineIndex lines_;
  std::array<Header, max_lines> headers_;
};

// Writes `message` so that it is regular. A lone CR becomes a space: a later hop might take it for a line
// end, and see a header that we did not.
void write_regular(const Message& message, MessageBuffer& out);

}  // namespace sos::sip
