#include "parsers/config/node_policy_control.h"

#include <fmt/core.h>

#include <algorithm>

#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::config {
namespace {

std::string read_diameter_name(const Field& field, std::string_view what) {
  const auto parse = [](std::string_view text) {
    return is_domain(text) && text.size() <= 255 ? std::optional<std::string>(text) : std::nullopt;
  };
  return field.required(what).parsed(what, parse).value_or("");
}

// Its peers must be able to connect to it, or we to them.
inet::Endpoint read_unicast_endpoint(const Field& field, uint16_t default_port, std::string_view what) {
  const auto parse = [&](std::string_view text) {
    const auto endpoint = inet::Endpoint::parse(text, default_port);
    const auto is_zero = [](uint8_t byte) { return byte == 0; };
    return endpoint && endpoint->port != 0 && !std::ranges::all_of(endpoint->address.bytes(), is_zero)
               ? endpoint
               : std::nullopt;
  };
  return field.required(what).parsed(what, parse).value_or(inet::Endpoint{});
}

std::vector<Field> read_some(const Field& field, size_t most, std::string_view what) {
  std::vector<Field> elements = field.required(what).elements();
  if (field.is(json::Value::Type::array) && (elements.empty() || elements.size() > most))
    field.fail(fmt::format("expected 1 to {} of {}", most, what));
  return elements;
}

Rx read_rx(const Field::Lookup& key) {
  Rx rx;
  rx.origin_host =
      read_diameter_name(key("origin_host"), R"(this node's Diameter name, such as "pcscf1.example.net")");
  rx.origin_realm =
      read_diameter_name(key("origin_realm"), R"(this node's Diameter realm, such as "example.net")");
  rx.destination_realm =
      read_diameter_name(key("destination_realm"), R"(the PCRF's realm, such as "example.net")");
  for (const Field& element : read_some(key("peers"), Rx::most_peers, "the PCRFs or relays to connect to")) {
    element.object([&](const Field::Lookup& peer) {
      const std::string host =
          read_diameter_name(peer("host"), R"(the peer's Diameter name, such as "pcrf1.example.net")");
      const auto is_same = [&](const Rx::Peer& other) { return text::equals_any_case(other.host, host); };
      if (!host.empty() && std::ranges::any_of(rx.peers, is_same))
        peer("host").fail("this host is listed twice, and a Diameter peer takes only one connection from us");
      rx.peers.push_back(
          {host, read_unicast_endpoint(peer("address"), 3868, "an IP address, with or without a port")});
    });
  }
  return rx;
}

// It may have a path (TS 29.501 4.4.1).
std::optional<std::string> parse_api_root(std::string_view url) {
  if (url.ends_with('/')) url.remove_suffix(1);
  if (!url.starts_with("https://") && !url.starts_with("http://")) return std::nullopt;
  const std::string_view rest = url.substr(url.find("//") + 2);
  const bool is_valid =
      !rest.empty() && !rest.starts_with('/') && url.size() <= 255 && text::all_of(rest, [](char c) {
        return text::is_alphanumeric(c) || std::string_view(".-_:[]/~").find(c) != std::string_view::npos;
      });
  return is_valid ? std::optional<std::string>(url) : std::nullopt;
}

N5 read_n5(const Field::Lookup& key) {
  N5 n5;
  for (const Field& element : read_some(key("servers"), N5::most_servers, "the PCFs' API roots")) {
    if (const auto url = element.parsed(R"(a URL such as "http://10.0.0.5:7777")", parse_api_root))
      n5.servers.push_back(*url);
  }
  n5.notify =
      read_unicast_endpoint(key("notify"), 0, R"(our own IP address and port, such as "10.0.0.1:7778")");
  const auto path = [&](const char* name) {
    const auto parse = [](std::string_view text) {
      return !text.empty() && text::printable(text) == text ? std::optional<std::string>(text) : std::nullopt;
    };
    return key(name).parsed("the path of a PEM file", parse).value_or("");
  };
  n5.ca = path("ca");
  n5.certificate = path("certificate");
  n5.private_key = path("private_key");
  if (!n5.certificate.empty()) key("private_key").required("a PEM file with the certificate's key");
  if (!n5.private_key.empty()) key("certificate").required("a PEM file with the key's certificate");
  return n5;
}

}  // namespace

PolicyControl read_policy_control(const Field& field) {
  PolicyControl settings;
  field.object([&](const Field::Lookup& key) {
    key("rx").object([&](const Field::Lookup& inner) { settings.rx = read_rx(inner); });
    key("n5").object([&](const Field::Lookup& inner) { settings.n5 = read_n5(inner); });
    settings.wait = key("wait_ms").milliseconds(settings.wait, 0, 1000);
  });
  return settings;
}

}  // namespace sos::config
