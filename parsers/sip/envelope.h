// The fields that tie a message to its transaction and dialog. Nothing can be routed without them.
#pragma once

#include "parsers/sip/message.h"
#include "parsers/sip/via.h"

namespace sos::sip {

struct Envelope {
  Via via;  // the topmost
  std::string_view call_id;
  std::string_view to_tag;  // of a request; empty also if To cannot be read
  std::string_view cseq_method_text;
  uint32_t cseq = 0;
  Method cseq_method = Method::other;
};

enum class EnvelopeFault : uint8_t { none, via, call_id, cseq, cseq_method };

// `envelope` must be default-constructed. After any fault but `via`, envelope.via is usable.
EnvelopeFault read_envelope(const Message& message, Envelope& envelope);

// Nothing if the header is absent or cannot be read.
inline std::optional<uint32_t> max_forwards(const Message& message) {
  return text::to_number(message.first(HeaderId::max_forwards), 255);
}

}  // namespace sos::sip
