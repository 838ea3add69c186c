#include "control/queries/explain.h"

#include "control/queries/options.h"

namespace sos::queries {
namespace {

using json::Value;
using offline::Sender;
using Kind = Parameter::Kind;

system::Result<Sender> sender_of(const Request& request, const std::string& domain) {
  Sender sender{.identities = request.all("--identity"),
                .service_route = request.get("--service-route", "sip:orig@scscf." + domain + ";lr")};
  const std::string caller = request.get("--caller", "unregistered");
  if (caller == "registered") sender.registration = Sender::Registration::normal;
  if (caller == "emergency") sender.registration = Sender::Registration::emergency;
  if (caller == "both") sender.registration = Sender::Registration::both;
  if (caller != "unregistered" && sender.identities.empty())
    sender.identities = {"sip:caller@" + domain, "tel:+15550100"};
  for (const std::string& uri : sender.identities) {
    if (!is_plain_uri(uri))
      return tl::make_unexpected("--identity takes a sip: or tel: URI, not \"" + uri + "\"");
  }
  if (!is_plain_uri(sender.service_route)) return tl::make_unexpected("--service-route takes a sip: URI");
  sender.address = inet::Address::parse(request.get("--source"));
  if (request.has("--source") && !sender.address) return tl::make_unexpected("--source takes an IP address");
  return sender;
}

}  // namespace

std::vector<Parameter> explain_parameters() {
  return {
      {"TARGET", "a number or a URI", Kind::required},
      {"--caller",
       "the caller's registration (default: unregistered)",
       Kind::optional,
       "",
       {"unregistered", "registered", "emergency", "both"}},
      {"--identity", "an identity of the caller; the first gives its home network", Kind::repeated, "URI"},
      cell_parameter(),
      position_parameter(),
      {"--source", "the caller's IP address, which is matched against privileged_senders", Kind::optional,
       "ADDRESS"},
      {"--service-route", "the Service-Route of the caller's registration", Kind::optional, "URI"}};
}

Value explain(const Request& request, offline::Explainer& explainer, const config::Routing& routing,
              std::vector<config::Listener> listeners, const std::optional<std::string>& saved) {
  const auto sender = sender_of(request, routing.domain);
  if (!sender) throw Refusal{wrong_usage(sender.error())};
  const std::string target = request.get("TARGET");
  if (!saved && !is_number(target) && !is_plain_uri(target))
    return wrong_usage("\"" + target + "\" is neither a number nor a URI");
  std::string message = saved ? *saved : offline::example_invite(target, *sender, routing.domain);
  if (const std::string access_info = access_info_option(request); !access_info.empty())
    message = offline::with_access_info(message, access_info);
  if (const std::string position = position_option(request); !position.empty())
    message = offline::with_position(message, position);
  auto result = explainer.explain(routing, std::move(listeners), *sender, message);
  return result ? std::move(*result) : system::refusal(result.error());
}

bool is_number(std::string_view target) {
  return target.find_first_not_of("0123456789+*#-.() ") == std::string::npos &&
         target.find_first_of("0123456789") != std::string::npos;
}

bool is_plain_uri(std::string_view text) {
  return sip::parse_uri(text) && text::all_of(text, [](char c) {
           return static_cast<unsigned char>(c) > ' ' && c != '<' && c != '>';
         });
}

std::vector<config::Listener> listeners_in(const Value& status) {
  std::vector<config::Listener> listeners;
  for (const Value& item : status["listeners"].items()) {
    const auto port = [&](std::string_view transport) {
      return static_cast<uint16_t>(item[transport].integer());
    };
    listeners.push_back({item["side"].text() == "core" ? config::Side::core : config::Side::access,
                         inet::Prefix::parse(item["address"].text()).value_or(inet::Prefix{}),
                         {port("udp"), port("tcp"), port("tls")}});
  }
  return listeners.empty() ? offline::example_listeners() : listeners;
}

}  // namespace sos::queries
