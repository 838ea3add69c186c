#include <algorithm>

#include "parsers/config/routing_sections.h"
#include "parsers/sip/uri.h"

namespace sos::config {
namespace {

constexpr size_t max_members = 64;

// The URI is written into Route headers as it is, so nothing in it may end a header or a URI.
std::optional<Member> parse_member_uri(std::string_view text) {
  const auto uri = sip::parse_uri(text);
  const bool plain =
      text.size() <= 255 && text::all_of(text, [](char c) {
        return c > ' ' && c < 0x7F && std::string_view("<>\",?").find(c) == std::string_view::npos;
      });
  if (!plain || !uri || !uri->is_sip() || (uri->has("transport") && !uri->transport())) return std::nullopt;
  const auto address = inet::Address::parse(uri->host);
  const bool mistyped_address = text::all_of(uri->host, [](char c) { return text::is_digit(c) || c == '.'; });
  if (address ? !address->is_unicast() : !is_domain(uri->host) || mistyped_address) return std::nullopt;
  Member member;
  member.uri = text;
  member.host = uri->host;
  member.port = uri->port;
  member.transport = uri->transport();
  return member;
}

std::vector<Member> read_members(const Field& field, const RoutingChecks& checks) {
  std::vector<Member> members;
  for (const Field& element :
       field.required(R"(at least one member, such as [{"uri": "sip:10.60.0.11"}])").elements()) {
    element.object([&](const Field::Lookup& key) {
      constexpr std::string_view what =
          R"(a SIP URI, such as "sip:10.60.0.11" or "sip:[fd60::11]:5070;transport=tcp")";
      const auto parsed = key("uri").required(what).parsed(what, parse_member_uri);
      Member member = parsed.value_or(Member{});
      member.priority = key("priority").number(member.priority, 0, 65535);
      member.weight = key("weight").number(member.weight, 1, 65535);
      member.drained = key("drained").flag(false);
      member.max_calls_per_s = key("max_calls_per_s").number(0, 1, 1000000);
      if (!parsed) return;
      if (std::any_of(members.begin(), members.end(), [&](const Member& m) { return m.uri == member.uri; })) {
        key("uri").fail("this member is already in the pool");
      }
      if (const auto fault = checks.member ? checks.member(member) : std::nullopt) key("uri").fail(*fault);
      members.push_back(member);
    });
  }
  if (members.size() > max_members)
    field.fail("a pool holds at most " + std::to_string(max_members) + " members");
  return members;
}

Timers read_timers(const Field::Lookup& key, Role role) {
  Timers timers;
  if (role == Role::ecscf) {  // shorter than the P-CSCF's timers, so that ours fire first
    timers.progress = milliseconds(4000);
    timers.setup = milliseconds(9000);
  }
  timers.answer = key("answer_timeout_ms").milliseconds(timers.answer, 10, 32000);
  timers.give_up = key("give_up_ms").milliseconds(timers.give_up, 10, 32000);
  timers.progress = key("progress_timeout_ms").milliseconds(timers.progress, 10, 180000);
  timers.setup = key("setup_timeout_ms").milliseconds(timers.setup, 10, 180000);
  timers.message = key("message_timeout_ms").milliseconds(timers.message, 10, 32000);
  timers.ring = key("ring_timeout_ms").milliseconds(timers.ring, 181000, 3600000);
  timers.probe_interval = key("probe_interval_ms").milliseconds(timers.probe_interval, 20, 3600000);
  timers.trial_interval = key("trial_interval_ms").milliseconds(timers.trial_interval, 100, 600000);
  return timers;
}

StatusSet read_statuses(const Field& field) {
  StatusSet statuses;
  for (const Field& element : field.elements()) {
    if (element.may_be(json::Value::Type::string, false)) statuses.set(element.number(300, 300, 699));
    if (!element.may_be(json::Value::Type::string, true)) continue;
    const size_t first = (3 + element.choice({"3xx", "4xx", "5xx", "6xx"})) * 100;
    for (size_t status = first; status < first + 100; ++status) statuses.set(status);
  }
  return statuses;
}

}  // namespace

StatusSet default_failover_statuses() {
  StatusSet statuses;
  for (size_t status = 300; status < 400; ++status) statuses.set(status);
  return statuses.set(408).set(480).set(503);
}

std::vector<Pool> read_pools(const Field& field, Role role, const RoutingChecks& checks) {
  std::vector<Pool> pools;
  for (const Field& member : field.required("the pools that routes name").members()) {
    check_name(member);
    Pool& pool = pools.emplace_back();
    pool.name = member.name();
    member.object([&](const Field::Lookup& key) {
      pool.kind =
          static_cast<Pool::Kind>(key("kind").choice({"ecscf", "core", "ibcf", "psap", "bgcf", "lrf"}));
      if (role == Role::ecscf && !key("kind").present()) pool.kind = Pool::Kind::psap;
      if (role == Role::pcscf && pool.kind >= Pool::Kind::bgcf)
        key("kind").fail(R"(this kind is only for the role "ecscf")");
      pool.members = read_members(key("members"), checks);
      pool.timers = read_timers(key, role);
      if (key("failover_on").present()) pool.failover_on = read_statuses(key("failover_on"));
      pool.test_calls = key("test_calls").flag(false);
    });
  }
  return pools;
}

}  // namespace sos::config
