#include <osipparser2/osip_parser.h>

#include "bench/peers.h"

namespace sos::bench {

unsigned parse_with_osip(std::string_view message) {
  [[maybe_unused]] static const int initialised = parser_init();
  osip_message_t* parsed = nullptr;
  osip_message_init(&parsed);
  const bool sound =
      osip_message_parse(parsed, message.data(), message.size()) == 0 && parsed->cseq != nullptr;
  const auto cseq = static_cast<unsigned>(sound ? osip_atoi(parsed->cseq->number) : 0);
  osip_message_free(parsed);
  return cseq;
}

}  // namespace sos::bench
