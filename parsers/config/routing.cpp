#include <algorithm>

#include "parsers/config/routing_sections.h"
#include "parsers/config/schema.h"
#include "parsers/sip/message.h"
#include "parsers/sip/service_urn.h"
#include "parsers/text/unicode.h"

namespace sos::config {
namespace {

void read_operator(const Field& field, Routing& routing) {
  field.required(R"({"networks": ["MCC-MNC"], "domain": ...})").object([&](const Field::Lookup& key) {
    constexpr std::string_view what = R"(an MCC-MNC in quotes, such as "262-01")";
    for (const Field& element :
         key("networks").required(R"(our own networks, such as ["262-01"])").elements()) {
      const auto code = element.parsed(what, sip::NetworkCode::parse);
      if (code && code->is_country()) element.expected(what);
      if (code) routing.networks.push_back(*code);
    }
    routing.domain = read_domain(key("domain").required("our home domain")).value_or("");
  });
}

std::optional<std::string> read_priority_namespace(const Field& field) {
  auto name = field.parsed(
      R"(a Resource-Priority namespace without its level, such as "wps")", [](std::string_view text) {
        const bool valid =
            sip::is_token(text) && text.find('.') == std::string_view::npos && text.size() <= 32;
        return valid ? std::optional(text::lower_case(text)) : std::nullopt;
      });
  if (name == "esnet") field.fail(R"(only the router marks a call with "esnet"; see "resource_priority")");
  return name;
}

Policy read_policy(const Field& field) {
  Policy policy;
  field.object([&](const Field::Lookup& key) {
    policy.unregistered =
        static_cast<Policy::Treatment>(key("unregistered").choice({"route", "redirect", "ignore"}));
    policy.registered = static_cast<Policy::Treatment>(key("registered").choice({"route", "redirect"}));
    policy.rejects_unregistered_ordinary = key("unregistered_ordinary").choice({"forward", "reject"}) == 1;
    policy.all_lists_when_location_unknown = key("unknown_location").choice({"all", "local"}) == 0;
    policy.inspect_private_traffic = key("inspect_private_traffic").flag(true);
    for (const Field& element : key("privileged_senders").elements()) {
      const auto prefix = element.parsed("an IP address or prefix", inet::Prefix::parse);
      if (prefix) policy.privileged_senders.push_back(*prefix);
    }
    policy.via_scscf = key("via_scscf").flag(false);
    const std::vector<std::string> priorities{"none", "esnet.0", "esnet.1", "esnet.2", "esnet.3", "esnet.4"};
    if (const size_t chosen = key("resource_priority").choice(priorities))
      policy.resource_priority = priorities[chosen];
    for (const Field& element : key("phone_priority_namespaces").elements()) {
      if (const auto name = read_priority_namespace(element))
        policy.phone_priority_namespaces.push_back(*name);
    }
    const auto read_prefix = [](std::string_view text) {
      return !text.empty() && text.size() <= 8 && text::all_of(text, text::is_digit)
                 ? std::optional<std::string>(text)
                 : std::nullopt;
    };
    policy.non_dialable_prefix =
        key("non_dialable_prefix").parsed(R"(1 to 8 digits, such as "911")", read_prefix).value_or("");
    policy.priority_header = key("priority_header").flag(false);
    const std::vector<std::string> types{"emergency", "ims-emergency"};
    policy.redirect_type = types[key("redirect_type").choice(types)];
    const auto reason =
        key("redirect_reason").parsed("at most 200 bytes of text on one line", [](std::string_view text) {
          return text.size() <= 200 && text::printable(text) == text ? std::optional<std::string>(text)
                                                                     : std::nullopt;
        });
    policy.redirect_reason = reason.value_or(policy.redirect_reason);
    policy.redirect_to_registration = key("redirect_to_registration").flag(false);
    policy.keep_interval_s = key("keep_interval_s").number(policy.keep_interval_s, 1, 3600);
    policy.session_expires_s = key("session_expires_s").number(0, 90, 86400);
    policy.lookup_timeout = key("lookup_timeout_ms").milliseconds(policy.lookup_timeout, 10, 5000);
  });
  return policy;
}

void read_routing(const Field::Lookup& key, const RoutingChecks& checks, Routing& routing) {
  routing.role = static_cast<Role>(key("role").choice({"pcscf", "ecscf"}));
  read_operator(key("operator"), routing);
  routing.lists = read_lists(key("lists").required("the emergency numbers"), checks);
  if (key("lists").present() && std::none_of(routing.lists.begin(), routing.lists.end(),
                                             [](const List& l) { return l.name == local_list; })) {
    key("lists").fail(R"(expected a list named "local" with the emergency numbers of our own country)");
  }
  routing.pools = read_pools(key("pools"), routing.role, checks);
  const Field areas = key("areas");
  routing.areas = checks.areas != nullptr ? *checks.areas : AreaList(read_areas(areas));
  routing.lost = read_lost(key("lost"));
  read_routes(key, checks, routing);
  const bool ecscf = routing.role == Role::ecscf;
  for (const std::string& name :
       ecscf ? std::vector<std::string>{"ordinary_pool"} : std::vector<std::string>{"areas", "lost"}) {
    if (key(name).present())
      key(name).fail(std::string("this is only for the role ") + (ecscf ? R"("pcscf")" : R"("ecscf")"));
  }
  routing.policy = read_policy(key("policy"));
}

}  // namespace

std::optional<std::string> read_service(const Field& field) {
  return field.parsed(
      R"(a service URN, such as "urn:service:sos" or "urn:service:sos.police")", [](std::string_view text) {
        const bool known = sip::is_under(text, sip::sos_urn) || sip::is_under(text, sip::test_urn);
        const bool valid = known && sip::is_plain_service(text) && !text.ends_with('.') && text.size() <= 100;
        return valid ? std::optional(text::lower_case(text)) : std::nullopt;
      });
}

std::optional<std::string> read_domain(const Field& field) {
  return field.parsed(R"(a domain, such as "ims.example.net")", [](std::string_view text) {
    return is_domain(text) ? std::optional(text::lower_case(text)) : std::nullopt;
  });
}

bool is_valid_name(std::string_view name) {
  return !name.empty() && name.size() <= longest_name && text::printable(name) == name;
}

void check_name(const Field& field) {
  if (!is_valid_name(field.name())) field.fail("expected a name of 1 to 64 printable characters");
}

bool Routing::has_names_of(const Routing& other) const {
  const auto is_alike = [](const Pool& a, const Pool& b) { return a.name == b.name && a.kind == b.kind; };
  return std::ranges::equal(pools, other.pools, is_alike) &&
         std::ranges::equal(lost.servers, other.lost.servers, {}, &Lost::Server::name, &Lost::Server::name) &&
         areas == other.areas;
}

const Route* Routing::route_for(std::string_view service, std::optional<size_t> area) const {
  const Route* best = nullptr;
  for (const Route& route : routes) {
    if (route.area == area && sip::is_under(service, route.service) &&
        (best == nullptr || route.service.size() > best->service.size()))
      best = &route;
  }
  return best;
}

tl::expected<Routing, Errors> parse_routing(std::string_view file, const RoutingChecks& checks) {
  Routing routing;
  Errors errors = read_document(file, [&](const Field::Lookup& key) { read_routing(key, checks, routing); });
  if (!errors.empty()) return tl::make_unexpected(std::move(errors));
  return routing;
}

tl::expected<AreaList, Errors> parse_areas(std::string_view text) {
  const auto document = json::parse(text);
  if (!document)
    return tl::make_unexpected(Errors{{document.error().line, "areas", document.error().message}});
  Errors errors;
  AreaList areas(read_areas(Field(&*document, "areas", 1, errors)));
  if (!errors.empty()) return tl::make_unexpected(std::move(errors));
  return areas;
}

json::Value routing_schema() {
  Routing routing;
  return schema_of("sosrouter's routing.json",
                   [&](const Field::Lookup& key) { read_routing(key, {}, routing); });
}

}  // namespace sos::config
