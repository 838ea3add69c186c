#include "dataplane/engine/routing/names.h"

#include "parsers/text/ascii.h"

namespace sos::routing {

NameKey NameQuery::key() const {
  NameKey key;
  (key << name(transport) << '/').number(port) << '/';
  for (const char c : host) key << text::lower(c);
  return key;
}

std::optional<NameQuery> NameQuery::from_key(std::string_view key) {
  const std::string_view port_text = text::before<'/'>(text::from(key, 4));
  const auto port = text::to_number(port_text, UINT16_MAX);
  for (const auto transport : {inet::Transport::udp, inet::Transport::tcp, inet::Transport::tls}) {
    if (port && key.starts_with(name(transport))) {
      return NameQuery{text::from(key, 5 + port_text.size()), static_cast<uint16_t>(*port), transport};
    }
  }
  return std::nullopt;
}

}  // namespace sos::routing
