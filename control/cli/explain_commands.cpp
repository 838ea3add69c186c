// sosctl explain.
#include "control/capture/sngrep_text.h"
#include "control/cli/arguments.h"
#include "control/cli/command.h"
#include "control/cli/location_text.h"
#include "control/cli/output.h"
#include "control/offline/explain.h"
#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

using namespace offline;
using json::Value;
using Kind = Parameter::Kind;

bool is_plain_uri(std::string_view text) {
  return sip::parse_uri(text) && text::all_of(text, [](char c) {
           return static_cast<unsigned char>(c) > ' ' && c != '<' && c != '>';
         });
}

// Reads a saved SIP message, and undoes what an editor may have done: UTF-16, a byte-order mark, or CRLF
// turned into LF so that Content-Length no longer fits. Of sngrep's text it takes the first message.
system::Result<std::string> read_message(const std::string& path) {
  auto file = system::read_file(path);
  if (!file) return file;
  std::string saved = text::to_utf8(*file).value_or(*file);
  if (const auto messages = capture::read_sngrep_text(saved); !messages.empty())
    saved = std::string(messages.front().bytes);
  if (text::trim(saved).empty()) throw Refusal{system::refusal(path + " is empty")};
  if (saved.find('\n') == std::string::npos) std::replace(saved.begin(), saved.end(), '\r', '\n');
  if (saved.find('\r') != std::string::npos) return saved;
  std::string with_crlf;
  for (const char c : saved) with_crlf += c == '\n' ? "\r\n" : std::string(1, c);
  sip::Message message;
  return message.parse(saved) == sip::Fault::body_cut_short && message.parse(with_crlf) == sip::Fault::none
             ? with_crlf
             : saved;
}

system::Result<Sender> sender_of(const Invocation& call, const std::string& domain) {
  Sender sender{.identities = call.all("--identity"),
                .service_route = call.get("--service-route", "sip:orig@scscf." + domain + ";lr")};
  const std::string caller = call.get("--caller", "unregistered");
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
  sender.address = inet::Address::parse(call.get("--source"));
  if (call.has("--source") && !sender.address) return tl::make_unexpected("--source takes an IP address");
  return sender;
}

Value explain(const Invocation& call) {
  const config::Routing routing = routing_option(call, "--routing");
  const auto sender = sender_of(call, routing.domain);
  if (!sender) return wrong_usage(sender.error());
  const std::string access_info = access_info_option(call);

  // A target that looks like a number is dialled, even if a file has that name.
  const std::string target = call.get("TARGET");
  const bool is_number = !target.empty() &&
                         target.find_first_not_of("0123456789+*#-.() ") == std::string::npos &&
                         target.find_first_of("0123456789") != std::string::npos;
  const bool is_uri = !system::exists(target) && is_plain_uri(target);
  auto message = is_number || is_uri ? example_invite(target, *sender, routing.domain) : read_message(target);
  if (!message)
    return system::refusal("\"" + target + "\" is neither a number nor a URI, and we " + message.error());
  if (!access_info.empty()) message = with_access_info(*message, access_info);
  if (const std::string position = position_option(call); !position.empty())
    message = with_position(*message, position);
  auto result = explain_message(routing, listeners_of(call), *sender, *message);
  return result ? std::move(*result) : system::refusal(result.error());
}

void show(const Value& result) {
  for (const char* key : {"verdict", "service", "list", "area", "lost", "pool", "status"}) {
    if (!result[key].is_null()) print_line(fmt::format("{:9}{}", key, result[key].text()));
  }
  for (const Value& location : result["locations"].items())
    print_line(fmt::format("{:9}{}", "location", describe_location(location)));
  const char* label = "why";
  for (const Value& reason : result["reasons"].items())
    print_line(fmt::format("{:9}{}", std::exchange(label, ""), reason.text()));
  if (result["message"].is_null()) return;
  print_line("");
  print_line("It would send to " + result["next_hop"].text() + ":");
  print_line("");
  for (std::string_view rest = text::trim(result["message"].text()); !rest.empty();) {
    const std::string_view line = text::before<'\n'>(rest);
    rest = text::from(rest, line.size() + 1);
    print_line(line.ends_with('\r') ? line.substr(0, line.size() - 1) : line);
  }
}

}  // namespace

std::vector<Command> explain_commands() {
  return {
      {"explain",
       "Say what the router would do with a call from a phone, and why; all members count as up",
       "sosctl explain --routing routing.json --caller registered --cell 208-01 15",
       {{"TARGET", "a number, a URI, or a file with a SIP message", Kind::required},
        routing_parameter(),
        {"--caller",
         "the caller's registration (unregistered)",
         Kind::optional,
         "",
         {"unregistered", "registered", "emergency", "both"}},
        {"--identity", "an identity of the caller; the first gives its home network", Kind::repeated, "URI"},
        cell_parameter(),
        position_parameter(),
        {"--source", "the caller's IP address, which is matched against privileged_senders", Kind::optional,
         "ADDRESS"},
        {"--service-route", "the Service-Route of its registration", Kind::optional, "URI"}},
       explain,
       show}};
}

}  // namespace sos::cli
