#include <sofia-sip/msg.h>
#include <sofia-sip/sip_header.h>

#include "bench/peers.h"

namespace sos::bench {

unsigned parse_with_sofia(std::string_view message) {
  msg_t* parsed = msg_make(sip_default_mclass(), 0, message.data(), static_cast<ssize_t>(message.size()));
  const sip_t* sip = sip_object(parsed);
  const unsigned cseq =
      sip != nullptr && sip->sip_cseq != nullptr && sip->sip_error == nullptr ? sip->sip_cseq->cs_seq : 0;
  msg_destroy(parsed);
  return cseq;
}

}  // namespace sos::bench
