#include "bench/peers.h"

// Without these, libre defines its own integer types and bool.
#define HAVE_INTTYPES_H
#define HAVE_STDBOOL_H
#include <re/re.h>

namespace sos::bench {

unsigned parse_with_libre(std::string_view message) {
  mbuf* buffer = mbuf_alloc(message.size());
  mbuf_write_mem(buffer, reinterpret_cast<const uint8_t*>(message.data()), message.size());
  buffer->pos = 0;
  sip_msg* parsed = nullptr;
  const unsigned cseq = sip_msg_decode(&parsed, buffer) == 0 ? parsed->cseq.num : 0;
  mem_deref(parsed);
  mem_deref(buffer);
  return cseq;
}

}  // namespace sos::bench
