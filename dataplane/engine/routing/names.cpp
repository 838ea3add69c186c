#include "dataplane/engine/routing/names.h"

#include "parsers/text/ascii.h"

namespace sos::routing {

NameQuery NameQuery::of(const sip::Uri& uri) {
  return {uri.host, uri.port, uri.transport().value_or(inet::Transport::udp),
          uri.port != 0 || uri.has("transport")};
}

NameKey NameQuery::key() const {
  NameKey key;
  const std::string_view unstated = transport == inet::Transport::tls ? "sec" : "any";
  (key << (states_transport ? name(transport) : unstated) << '/').number(port) << '/';
  for (const char c : host) key << text::lower(c);
  return key;
}

std::optional<NameQuery> NameQuery::from_key(std::string_view key) {
  const std::string_view port_text = text::before<'/'>(text::from(key, 4));
  const auto port = text::to_number(port_text, UINT16_MAX);
  if (port == 0U && (key.starts_with("any") || key.starts_with("sec")))
    return NameQuery{text::from(key, 6), 0, key[0] == 's' ? inet::Transport::tls : inet::Transport::udp,
                     false};
  for (const auto transport : {inet::Transport::udp, inet::Transport::tcp, inet::Transport::tls}) {
    if (port && key.starts_with(name(transport))) {
      return NameQuery{text::from(key, 5 + port_text.size()), static_cast<uint16_t>(*port), transport};
    }
  }
  return std::nullopt;
}

}  // namespace sos::routing
