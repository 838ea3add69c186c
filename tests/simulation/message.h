// A SIP message on the simulated wire, with the few fields that every actor asks for.
#pragma once

#include <charconv>
#include <memory>
#include <optional>
#include <string_view>

#include "tests/harness/sip_text.h"

namespace sos::simulation {

// The value of the first header that starts with `mark`, such as "\r\nTo: "; empty if there is none.
inline std::string_view field_of(std::string_view text, std::string_view mark) {
  const size_t at = text.find(mark);
  if (at == std::string_view::npos) return {};
  text.remove_prefix(at + mark.size());
  return text.substr(0, text.find('\r'));
}

// Caller 7 has the Call-IDs "call-7" and "register-call-7". A probe has no caller.
inline std::optional<size_t> caller_of(std::string_view text) {
  const std::string_view id = field_of(text, "\r\nCall-ID: ");
  const size_t at = id.find("call-");
  size_t number = 0;
  if (at == std::string_view::npos) return std::nullopt;
  std::from_chars(id.data() + at + 5, id.data() + id.size(), number);
  return number;
}

struct Message : test::SipText {
  explicit Message(std::string bytes) : SipText{std::move(bytes)} {}
  Message(const Message&) = delete;

  std::string_view cseq = field_of(text, "\r\nCSeq: ");
  std::string_view method = cseq.substr(cseq.find(' ') + 1);  // of a response too
  std::string_view via = field_of(text, "\r\nVia: ");         // the top one
  std::string_view to = field_of(text, "\r\nTo: ");
  int code = status();
  std::optional<size_t> caller = caller_of(text);
};

using Packet = std::shared_ptr<const Message>;

inline Packet packet_of(std::string text) { return std::make_shared<Message>(std::move(text)); }

// The tag of a To or From value; empty if it has none.
inline std::string_view tag_in(std::string_view party) { return field_of(party, ";tag="); }

}  // namespace sos::simulation
