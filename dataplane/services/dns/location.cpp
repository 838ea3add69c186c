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

  void run() {
    if (query_.port == 0 && !query_.states_transport) follow_naptr();
    if (query_.port == 0 && !found_.is_from_srv) follow_default_srv();
    if (found_.is_from_srv) return;
    const uint16_t port = query_.port != 0 ? query_.port : inet::default_port(query_.transport);
    add_host({std::string(query_.host), 0, 1, port}, query_.transport);
  }

  Location result(const Location& before) {
    if (lacks_services_ && before.is_from_srv && !found_.is_from_srv) return before;
    for (const NameTarget& old : before.targets) {
      const bool is_in_doubt =
          lacks_addresses_[old.endpoint.address.is_v4() ? 0 : 1] || (lacks_services_ && before.is_from_srv);
      if (is_in_doubt) add(old);
    }
    std::stable_sort(found_.targets.begin(), found_.targets.end(),
                     [](const NameTarget& a, const NameTarget& b) { return a.priority < b.priority; });
    found_.targets.resize(std::min(found_.targets.size(), routing::most_name_targets));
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
    lacks_services_ = lacks_services_ || answer == nullptr;
    return answer != nullptr ? answer->services : none;
  }

  void follow_naptr() {
    size_t count = 0;
    for (const Service& naptr : services_of(query_.host, Type::naptr)) {
      if (may_use(naptr.transport) && count++ < most_srv_sets) follow_srv(naptr.host, naptr.transport);
    }
  }

  void follow_default_srv() {
    constexpr std::array prefixes{"_sip._udp.", "_sip._tcp.", "_sips._tcp."};
    for (const Transport transport : {Transport::udp, Transport::tcp, Transport::tls}) {
      if (may_use(transport))
        follow_srv(prefixes.at(static_cast<size_t>(transport)) + std::string(query_.host), transport);
    }
  }

  // Its targets rank behind all that have been found so far.
  void follow_srv(const std::string& host, Transport transport) {
    const std::vector<Service>& records = services_of(host, Type::srv);
    for (size_t i = 0; i < records.size(); ++i) {
      if (found_.is_from_srv && (i == 0 || records[i].priority != records[i - 1].priority)) ++rank_;
      found_.is_from_srv = true;
      if (!records[i].host.empty() && records[i].port != 0) add_host(records[i], transport);
    }
  }

  // The addresses share the host's weight. With a weight of 0 it is seldom chosen, unless all have that.
  void add_host(const Service& host, Transport transport) {
    std::vector<inet::Address> addresses;
    for (const Type type : {Type::a, Type::aaaa}) {
      const Answer* answer = answers_(Question::of(host.host, type));
      if (answer == nullptr) lacks_addresses_[type == Type::a ? 0 : 1] = true;
      if (answer != nullptr)
        addresses.insert(addresses.end(), answer->addresses.begin(), answer->addresses.end());
    }
    for (const inet::Address& address : addresses) {
      const auto weight = static_cast<uint32_t>(size_t{host.weight} * 1024 / addresses.size());
      add({{address, host.port}, rank_, std::max(weight, 1U), transport});
    }
  }

  // A host that is listed for several transports is tried by the first only.
  void add(const NameTarget& target) {
    const bool is_known = std::ranges::any_of(found_.targets, [&](const NameTarget& known) {
      return known.endpoint.address == target.endpoint.address &&
             (known.endpoint.port == target.endpoint.port || known.transport != target.transport);
    });
    if (!is_known && found_.targets.size() < 2 * routing::most_name_targets) found_.targets.push_back(target);
  }

  const routing::NameQuery& query_;
  const Transports& usable_;
  const AnswerSource& answers_;
  Location found_;
  uint16_t rank_ = 0;
  bool lacks_services_ = false;
  std::array<bool, 2> lacks_addresses_{};  // of IPv4, and of IPv6
};

}  // namespace

Location locate(const routing::NameQuery& query, const Transports& usable, const AnswerSource& answers,
                const Location& before) {
  Search search(query, usable, answers);
  search.run();
  return search.result(before);
}

}  // namespace sos::dns
