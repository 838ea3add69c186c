#include "dataplane/services/dns/location.h"

#include <algorithm>
#include <string>

namespace sos::dns {
namespace {

using inet::Transport;
using routing::NameTarget;

constexpr size_t most_srv_sets = 6;

class Search {
 public:
  Search(const routing::NameQuery& query, const Transports& usable, const AnswerSource& answers)
      : query_(query), usable_(usable), answers_(answers) {}

  Targets run() {
    if (query_.port == 0 && !query_.states_transport) follow_naptr();
    if (query_.port == 0 && !has_srv_) follow_default_srv();
    if (!has_srv_ && !is_refused_) {
      const uint16_t port = query_.port != 0 ? query_.port : inet::default_port(query_.transport);
      add_host({std::string(query_.host), 0, 1, port}, query_.transport);
    }
    return found_;
  }

 private:
  // A sips: URI takes only TLS.
  bool may_use(Transport transport) const {
    if (query_.states_transport || query_.transport == Transport::tls) return transport == query_.transport;
    return usable_.at(static_cast<size_t>(transport));
  }

  const std::vector<Service>& services_of(std::string_view host, Type type) {
    static const std::vector<Service> none;
    const Answer* answer = answers_(Question::of(host, type));

    return answer != nullptr ? answer->services : none;
  }

  void follow_naptr() {
    size_t count = 0;
    for (const Service& naptr : services_of(query_.host, Type::naptr)) {
      if (may_use(naptr.transport) && count++ < most_srv_sets) follow_srv(naptr.host, naptr.transport);
    }
  }

  void follow_default_srv() {
    for (const Transport transport : {Transport::udp, Transport::tcp, Transport::tls}) {
      if (may_use(transport)) follow_srv(srv_name(query_.host, transport), transport);
    }
  }

  // Its targets rank behind all that have been found so far. A target of "." rules out only this transport.
  void follow_srv(const std::string& host, Transport transport) {
    std::optional<uint32_t> priority;
    for (const Service& record : services_of(host, Type::srv)) {
      if (record.host.empty() || record.port == 0) {
        is_refused_ = is_refused_ || transport == query_.transport;
        continue;
      }
      if (has_srv_ && record.priority != priority) ++rank_;
      priority = record.priority;
      has_srv_ = true;
      add_host(record, transport);
    }
  }

  // An SRV record that was made from a names.json of version 1 has an address in place of a name.
  std::vector<inet::Address> addresses_of(const std::string& host) {
    if (const auto address = inet::Address::parse(host)) return {*address};
    std::vector<inet::Address> addresses;
    for (const Type type : {Type::a, Type::aaaa}) {
      if (const Answer* answer = answers_(Question::of(host, type)))
        addresses.insert(addresses.end(), answer->addresses.begin(), answer->addresses.end());
    }
    return addresses;
  }

  // The addresses share the host's weight. With a weight of 0 it is seldom chosen, unless all have that.
  void add_host(const Service& host, Transport transport) {
    const std::vector<inet::Address> addresses = addresses_of(host.host);
    for (const inet::Address& address : addresses) {
      const auto weight = static_cast<uint32_t>(size_t{host.weight} * 1024 / addresses.size());
      add({{address, host.port}, rank_, std::max(weight, 1U), transport});
    }
  }

  void add(const NameTarget& target) {
    const bool is_known = std::ranges::any_of(found_, [&](const NameTarget& known) {
      return known.endpoint == target.endpoint && known.transport == target.transport;
    });
    if (!is_known && found_.size() < routing::most_name_targets) found_.push_back(target);
  }

  const routing::NameQuery& query_;
  const Transports& usable_;
  const AnswerSource& answers_;
  Targets found_;
  uint16_t rank_ = 0;
  bool has_srv_ = false;
  bool is_refused_ = false;  // SRV says that there is no service by the URI's own transport
};

}  // namespace

std::string srv_name(std::string_view host, Transport transport) {
  constexpr std::array prefixes{"_sip._udp.", "_sip._tcp.", "_sips._tcp."};
  return prefixes.at(static_cast<size_t>(transport)) + std::string(host);
}

Targets locate(const routing::NameQuery& query, const Transports& usable, const AnswerSource& answers) {
  return Search(query, usable, answers).run();
}

}  // namespace sos::dns
