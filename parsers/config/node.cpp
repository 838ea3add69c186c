#include "parsers/config/node.h"

#include <algorithm>
#include <map>

#include "parsers/config/schema.h"
#include "parsers/sip/uri.h"
#include "parsers/text/ascii.h"

namespace sos::config {
namespace {

using inet::Transport;

std::optional<inet::Address> read_address(const Field& field) {
  return field.required("an IP address").parsed("a unicast IP address", [](std::string_view text) {
    const auto address = inet::Address::parse(text);
    return address && address->is_unicast() ? address : std::nullopt;
  });
}

std::string read_path(const Field& field, const std::string& fallback) {
  const auto path = field.parsed("a path", [](std::string_view text) {
    return text.empty() || text.find('\0') != std::string_view::npos ? std::nullopt
                                                                     : std::optional<std::string>(text);
  });
  return path.value_or(fallback);
}

void read_workers(const Field& field, Node& node) {
  if (field.may_be(json::Value::Type::array, false)) node.workers = field.number(1, 1, max_workers);
  if (!field.may_be(json::Value::Type::array, true)) return;
  for (const Field& element : field.elements()) {
    const uint32_t cpu = element.number(0, 0, 1023);
    if (std::count(node.worker_cpus.begin(), node.worker_cpus.end(), cpu) > 0)
      element.fail("this CPU already has a worker");
    node.worker_cpus.push_back(cpu);
  }
  node.workers = static_cast<uint32_t>(node.worker_cpus.size());
  if (node.workers == 0 || node.workers > max_workers)
    field.expected("1 to " + std::to_string(max_workers) + " CPU numbers");
}

void read_routes(const Field& field, Port& port) {
  for (const Field& element : field.elements()) {
    element.object([&](const Field::Lookup& key) {
      const auto to =
          key("to").required("a prefix").parsed(R"(a prefix, such as "0.0.0.0/0")", inet::Prefix::parse);
      const auto via = read_address(key("via"));
      const uint32_t metric = key("metric").number(0, 0, 1000);
      if (!to || !via) return;
      if (to->address.is_v4() != via->is_v4())
        key("via").expected(R"(an address of the same IP family as "to")");
      port.routes.push_back({*to, *via, metric});
    });
  }
}

Marking read_marking(const Field& field, Marking marking, uint32_t most) {
  field.object([&](const Field::Lookup& key) {
    marking.emergency = static_cast<uint8_t>(key("emergency").number(marking.emergency, 0, most));
    marking.ordinary = static_cast<uint8_t>(key("ordinary").number(marking.ordinary, 0, most));
  });
  return marking;
}

void check_device(const Field::Lookup& key, const Port& port, const Node& node) {
  for (const Card& card : port.device.cards) {
    if (port.name == card.name) key("name").fail("the mirror needs a name of its own, not the device's");
    if (card.driver == Card::Driver::af_xdp && port.mtu > largest_af_xdp_mtu)
      key("mtu").expected("at most " + std::to_string(largest_af_xdp_mtu) +
                          ", the limit of AF_XDP; af_packet and PCI cards take 9000");
    if ((card.name.starts_with("net_memif") || card.name.starts_with("net_tap")) &&
        card.driver == Card::Driver::vdev && port.mtu > 1504)
      key("mtu").expected("at most 1500, the limit of memif and tap");
    for (const Port& other : node.ports) {
      const auto clashes = [&](const Card& theirs) {
        return theirs.name == card.name &&
               (theirs.suffix == card.suffix || theirs.arguments != card.arguments);
      };
      if (std::ranges::any_of(other.device.cards, clashes) &&
          (other.vlan == port.vlan || other.device != port.device))
        return key("device").fail(
            R"(another port has this device; to share it, write it alike in both, and use a different "vlan")");
    }
  }
}

void read_port(const Field::Lookup& key, Node& node) {
  constexpr std::string_view a_name = "an interface name of at most 15 characters";
  Port port;
  port.name = key("name").required(a_name).parsed(a_name, parse_interface).value_or("");
  port.device = read_device(key("device"));
  port.vlan = static_cast<uint16_t>(key("vlan").number(0, 1, 4094));
  port.mtu = static_cast<uint16_t>(key("mtu").number(0, 1280, 9000));
  for (const Field& element : key("addresses").elements()) {
    const auto address =
        element.parsed(R"(an address and its prefix length, such as "10.45.0.1/16")", inet::Prefix::parse);
    if (address) port.addresses.push_back(*address);
  }
  read_routes(key("routes"), port);
  port.vlan_priority = read_marking(key("vlan_priority"), port.vlan_priority, 7);
  if (key("vlan_priority").present() && !key("vlan").present())
    key("vlan_priority").fail(R"(a priority is part of the VLAN tag, so this needs "vlan")");
  check_device(key, port, node);
  for (const Port& other : node.ports) {
    if (!port.name.empty() && other.name == port.name) key("name").fail("another port has this name");
  }
  node.ports.push_back(port);
}

std::array<uint16_t, 3> read_listener_ports(const Field::Lookup& key) {
  std::array<bool, 3> on{true, true, false};
  if (key("transports").present()) on = {};
  for (const Field& element : key("transports").elements())
    on.at(element.choice({"udp", "tcp", "tls"})) = true;
  if (key("transports").present()) key("transports").required("at least one transport");
  const bool only_tls = on[2] && !on[0] && !on[1];
  const uint32_t port = key("port").number(only_tls ? 5061 : 5060, 1, 65535);
  const uint32_t tls_port = key("tls_port").number(only_tls ? port : 5061, 1, 65535);
  if (on[1] && on[2] && port == tls_port) key("tls_port").fail("TCP and TLS need different ports");
  const auto if_on = [](bool enabled, uint32_t number) {
    return static_cast<uint16_t>(enabled ? number : 0);
  };
  return {if_on(on[0], port), if_on(on[1], port), if_on(on[2], tls_port)};
}

bool collide(const Listener& a, const Listener& b) {
  return a.address.address == b.address.address &&
         std::any_of(a.ports.begin(), a.ports.end(), [&](uint16_t port) {
           return port != 0 && (std::count(b.ports.begin(), b.ports.end(), port) > 0 ||
                                (b.ipsec && b.ipsec->has_port(port)));
         });
}

// An address has one set of protected ports, which its first access listener gets.
void read_listener_ipsec(const Field& field, const Node& node, Listener& listener) {
  const bool taken = std::any_of(node.listeners.begin(), node.listeners.end(), [&](const Listener& other) {
    return other.ipsec && other.address.address == listener.address.address;
  });
  const bool possible =
      listener.side == Side::access && !listener.shared && listener.port(Transport::udp) != 0 && !taken;
  if (!field.flag(possible)) return;
  if (!possible)
    return field.fail(
        "IPsec needs an access listener with UDP that is not shared, and only one for an address");
  listener.ipsec = node.ipsec;
  if (std::any_of(listener.ports.begin(), listener.ports.end(),
                  [&](uint16_t port) { return node.ipsec.has_port(port); }))
    field.fail(R"(the listener's port is also a protected port; change it, or those under "ipsec")");
}

void read_listener(const Field::Lookup& key, Node& node) {
  Listener listener;
  listener.side = static_cast<Side>(key("side").required(R"("access" or "core")").choice({"access", "core"}));
  listener.ports = read_listener_ports(key);
  listener.shared = key("shared").flag(false);
  const auto address = read_address(key("address"));
  bool found = false;
  for (size_t i = 0; i < node.ports.size(); ++i) {
    for (const inet::Prefix& prefix : node.ports[i].addresses) {
      if (prefix.address != address) continue;
      listener.address = prefix;
      listener.mirror = i;
      found = true;
    }
  }
  read_listener_ipsec(key("ipsec"), node, listener);
  if (address && !found) key("address").expected("one of the addresses under \"ports\"");
  if (found && std::any_of(node.listeners.begin(), node.listeners.end(),
                           [&](const Listener& l) { return collide(l, listener) || collide(listener, l); })) {
    key("address").fail(
        R"(another listener has this address and port, perhaps for IPsec; the two sides need different addresses or a different "port")");
  }
  if (listener.port(Transport::tls) != 0 && node.tls.certificate.empty()) {
    key("transports").fail(R"(TLS needs "tls": {"certificate": FILE, "private_key": FILE})");
  }
  node.listeners.push_back(listener);
}

void read_listeners(const Field& field, Node& node) {
  for (const Field& element : field.elements())
    element.object([&](const auto& key) { read_listener(key, node); });
  const auto is_core = [](const Listener& l) { return l.side == Side::core; };
  if (!node.listeners.empty() && std::none_of(node.listeners.begin(), node.listeners.end(), is_core))
    field.fail(R"(expected a listener on each side, "access" and "core"; an E-CSCF needs only "core")");
  for (const Listener& shared : node.listeners) {
    const auto is_its_own = [&](const Listener& l) {
      return l.side == Side::core && !l.shared && l.address.address.is_v4() == shared.address.address.is_v4();
    };
    if (shared.shared && shared.side == Side::core &&
        std::none_of(node.listeners.begin(), node.listeners.end(), is_its_own))
      field.fail("a shared core listener needs one of the node's own beside it, of the same IP family");
  }
  if (node.listeners.size() > max_listeners)
    field.fail("at most " + std::to_string(max_listeners) + " listeners");
}

void read_tuning(const Field::Lookup& top, Node& node) {
  node.burst = top("burst").number(node.burst, 4, 256);
  top("idle").object([&](const Field::Lookup& key) {
    node.idle_spin = std::chrono::microseconds(
        key("spin_us").number(static_cast<uint32_t>(node.idle_spin.count()), 0, 1000000));
    node.idle_sleep = std::chrono::microseconds(
        key("sleep_us").number(static_cast<uint32_t>(node.idle_sleep.count()), 0, 10000));
  });
  const bool has_nic = std::any_of(node.ports.begin(), node.ports.end(), [](const Port& port) {
    return std::ranges::any_of(port.device.cards, &Card::is_pci);
  });
  // Intel's vector drivers round a burst down to a multiple of 8, so a smaller one would receive nothing.
  if (has_nic && node.burst % 8 != 0) top("burst").expected("a multiple of 8, since a port is a PCI card");
  node.hugepages = top("hugepages").flag(has_nic);
  node.xdp_program = top("xdp_program").flag(node.xdp_program);
  for (const Field& element : top("eal_arguments").elements())
    node.eal_arguments.push_back(element.text().value_or(""));
  top("tables").object([&tables = node.tables](const Field::Lookup& key) {
    tables.transactions = key("transactions").number(tables.transactions, 2, 4000000);
    tables.transaction_memory_mb = key("transaction_memory_mb").number(tables.transaction_memory_mb, 1, 4096);
    tables.registrations = key("registrations").number(tables.registrations, 2, 16000000);
    tables.dialogs = key("dialogs").number(tables.dialogs, 2, 4000000);
    tables.reassemblies = key("reassemblies").number(tables.reassemblies, 2, 4096);
    tables.reassemblies_per_source =
        key("reassemblies_per_source").number(tables.reassemblies_per_source, 1, 4096);
  });
  top("streams").object([&streams = node.streams](const Field::Lookup& key) {
    streams.threads = key("threads").number(streams.threads, 1, 16);
    streams.max_connections = key("max_connections").number(streams.max_connections, 1, 4000000);
    streams.max_connections_per_source =
        key("max_connections_per_source").number(streams.max_connections_per_source, 1, 65535);
    streams.message_timeout = key("message_timeout_ms").milliseconds(streams.message_timeout, 100, 600000);
    streams.idle_timeout = key("idle_timeout_ms").milliseconds(streams.idle_timeout, 100, 2000000000);
  });
}

void read_tls(const Field::Lookup& key, Tls& tls) {
  tls.certificate = read_path(key("certificate").required("a PEM file with our certificate chain"), "");
  tls.private_key = read_path(key("private_key").required("a PEM file with our private key"), "");
  tls.core_ca = read_path(key("core_ca"), "");
  tls.require_core_certificate = key("require_core_certificate").flag(false);
  if (tls.require_core_certificate)
    key("core_ca").required("a PEM file with the authorities that sign the core's certificates");
}

std::optional<inet::Endpoint> read_endpoint(const Field& field, uint16_t default_port) {
  return field.parsed("an IP address, with or without a port",
                      [&](std::string_view text) { return inet::Endpoint::parse(text, default_port); });
}

Console read_console(const Field::Lookup& key) {
  Console console{
      read_endpoint(key("listen").required("the address to listen on"), 8112).value_or(inet::Endpoint{}),
      read_path(key("token_file").required("a file with the token that users log in with"), ""),
      read_path(key("certificate"), ""), read_path(key("private_key"), "")};
  if (!console.certificate.empty()) key("private_key").required("a PEM file with the certificate's key");
  if (!console.private_key.empty()) key("certificate").required("a PEM file with the key's certificate");
  return console;
}

void read_observation(const Field::Lookup& top, Node& node) {
  node.control_group = top("control_group").text("the name of a Unix group").value_or("");
  node.metrics = read_endpoint(top("metrics"), 9464);
  top("console").object([&](const Field::Lookup& key) { node.console = read_console(key); });
  top("hep").object([&](const Field::Lookup& key) {
    node.hep_collector = read_endpoint(key("collector").required("the collector's address"), 9060);
    node.hep_id = key("id").number(node.hep_id, 0, UINT32_MAX);
  });
  node.policy_control = read_policy_control(top("policy_control"));
  top("records").object([&records = node.records](const Field::Lookup& key) {
    records.keep_days = key("keep_days").number(records.keep_days, 1, 36500);
    records.max_count = key("max_count").number(records.max_count, 1, 1000000000);
    records.buffer_mb = key("buffer_mb").number(records.buffer_mb, 1, 16384);
  });
}

void read_node(const Field::Lookup& key, Node& node) {
  node.name = key("name").text().value_or(node.name);
  node.run_dir = read_path(key("run_dir"), node.run_dir);
  if (node.run_dir.size() > 90)
    key("run_dir").expected("a path of at most 90 bytes, since it holds Unix sockets");
  node.state_dir = read_path(key("state_dir"), node.state_dir);
  read_workers(key("workers"), node);
  for (const Field& element : key("ports").required("at least one port").elements()) {
    element.object([&](const auto& port_key) { read_port(port_key, node); });
  }
  key("tls").object([&](const auto& tls_key) { read_tls(tls_key, node.tls); });
  node.ipsec = read_ipsec(key("ipsec"));
  read_listeners(key("listen").required("the addresses to listen on"), node);
  read_tuning(key, node);
  read_observation(key, node);
  node.dscp = read_marking(key("dscp"), node.dscp, 63);
  if (node.policy_control.rx) node.policy_control.rx->dscp = node.dscp.emergency;
  if (node.policy_control.n5) node.policy_control.n5->dscp = node.dscp.emergency;
  node.fleet = read_fleet(key("fleet"));
  for (const Field& element : key("dns_servers").elements()) {
    if (const auto server = read_endpoint(element, 53)) node.dns_servers.push_back(*server);
  }
}

}  // namespace

std::optional<std::string> parse_interface(std::string_view text) {
  const bool valid =
      !text.empty() && text.size() <= 15 && text.front() != '.' &&
      text::all_of(text, [](char c) { return text::is_alphanumeric(c) || c == '-' || c == '_' || c == '.'; });
  return valid ? std::optional<std::string>(text) : std::nullopt;
}

tl::expected<Node, Errors> parse_node(std::string_view file) {
  Node node;
  Errors errors = read_document(file, [&](const Field::Lookup& key) { read_node(key, node); });
  if (!errors.empty()) return tl::make_unexpected(std::move(errors));
  return node;
}

std::vector<std::string> warnings(const Node& node) {
  if (!node.console || !node.console->certificate.empty()) return {};
  const inet::Address& address = node.console->listen.address;
  if (address.is_v4() ? address.bytes()[0] == 127 : address == inet::Address::parse("::1")) return {};
  return {"the console listens on " + node.console->listen.to_string() +
          " without TLS, so its token and the callers' data would cross the network unencrypted; set "
          "console.certificate and console.private_key"};
}

json::Value node_schema() {
  Node node;
  return schema_of("sosrouter's node.json", [&](const Field::Lookup& key) { read_node(key, node); });
}

std::vector<std::vector<StaticRoute>> by_prefix(const std::vector<StaticRoute>& routes) {
  std::map<std::pair<inet::Address, uint8_t>, size_t> places;
  std::vector<std::vector<StaticRoute>> groups;
  for (const StaticRoute& route : routes) {
    const auto [place, is_new] =
        places.try_emplace({route.to.address.masked(route.to.length), route.to.length}, groups.size());
    if (is_new) groups.emplace_back();
    groups[place->second].push_back(route);
  }
  return groups;
}

}  // namespace sos::config
