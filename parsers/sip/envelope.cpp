#include "parsers/sip/envelope.h"

#include "parsers/sip/name_address.h"

namespace sos::sip {

[[gnu::flatten]] EnvelopeFault read_envelope(const Message& message, Envelope& envelope) {
  if (!read_via(message.first(HeaderId::via), envelope.via)) return EnvelopeFault::via;
  if (message.is_request()) envelope.to_tag = tag_of(message.first(HeaderId::to));
  envelope.call_id = message.first(HeaderId::call_id);

  const std::string_view cseq = message.first(HeaderId::cseq);
  size_t digits = 0;
  while (digits < cseq.size() && text::is_digit(cseq[digits])) ++digits;
  const auto number = text::to_number(text::slice(cseq, 0, digits));
  envelope.cseq = number.value_or(0);
  envelope.cseq_method_text = text::trim_front(text::from(cseq, digits));
  envelope.cseq_method = method_of(envelope.cseq_method_text);

  if (envelope.call_id.empty()) return EnvelopeFault::call_id;
  if (!number || envelope.cseq_method_text.empty()) return EnvelopeFault::cseq;
  if (message.is_request() && envelope.cseq_method_text != message.method_text())
    return EnvelopeFault::cseq_method;
  return EnvelopeFault::none;
}

}  // namespace sos::sip
