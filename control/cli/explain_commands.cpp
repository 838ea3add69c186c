// sosctl explain.
#include "control/cli/command.h"
#include "control/cli/output.h"
#include "control/cli/rehearsal.h"
#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

bool is_plain_uri(std::string_view text) {
  return sip::parse_uri(text) && text::all_of(text, [](char c) {
           return static_cast<unsigned char>(c) > ' ' && c != '<' && c != '>';
         });
}

// As on the wire, or MCC-MNC[-TAC[-CELL]] with the last two in hex.
std::optional<std::string> cell_id_of(const std::string& written) {
  if (sip::parse_cell_id(written)) return written;
  std::vector<std::string> fields;
  for (std::string_view rest = written; !rest.empty(); rest = text::from(rest, fields.back().size() + 1)) {
    fields.emplace_back(text::before<'-'>(rest));
  }
  if (fields.size() < 2 || fields.size() > 4 || !sip::NetworkCode::parse(fields[0] + "-" + fields[1]))
    return std::nullopt;
  fields.resize(4);
  const bool nr = fields[2].size() > 4 || fields[3].size() > 7;
  const std::string id =
      fmt::format("{}{}{:0>{}}{:0>{}}", fields[0], fields[1], fields[2], nr ? 6 : 4, fields[3], nr ? 9 : 7);
  return fields[2].size() <= 6 && fields[3].size() <= 9 && sip::parse_cell_id(id) ? std::optional(id)
                                                                                  : std::nullopt;
}

// An editor may have saved the message in UTF-16 or with a byte-order mark, and left Content-Length as it was
// when it changed the line ends.
system::Result<std::string> read_message(const std::string& path) {
  auto file = system::read_file(path);
  if (!file) return file;
  std::string saved = text::to_utf8(*file).value_or(*file);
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

// The running node's own, so that the message has the real addresses.
std::vector<config::Listener> listeners_of(const Invocation& call) {
  std::vector<config::Listener> listeners;
  const Value status = call.has("--routing") ? Value() : call.ask_control("status");
  for (const Value& item : status["listeners"].items()) {
    const auto port = [&](std::string_view transport) {
      return static_cast<uint16_t>(item[transport].integer());
    };
    listeners.push_back({item["side"].text() == "core" ? config::Side::core : config::Side::access,
                         inet::Prefix::parse(item["address"].text()).value_or(inet::Prefix{}),
                         {port("udp"), port("tcp"), port("tls")}});
  }
  return listeners.empty() ? example_listeners() : listeners;
}

Value routing_file(const Invocation& call) {
  if (!call.has("--routing")) return call.ask_control("config");
  const auto file = system::read_file(call.get("--routing"));
  return file ? Value::object({{"routing", *file}}) : system::refusal(file.error());
}

Value explain(const Invocation& call) {
  Value file = routing_file(call);
  if (system::is_refusal(file)) return file;
  auto routing = routing::check_routing(file["routing"].text());
  if (!routing) {
    Value refusal = config::to_refusal(routing.error());
    refusal.set("file", call.get("--routing"));
    return refusal;
  }
  const auto sender = sender_of(call, routing->domain);
  if (!sender) return wrong_usage(sender.error());
  const auto cell = cell_id_of(call.get("--cell"));
  if (call.has("--cell") && !cell)
    return wrong_usage("--cell takes MCC-MNC[-TAC[-CELL]], or a cell id as in P-Access-Network-Info");

  // A number is a number, even if a file has that name.
  const std::string target = call.get("TARGET");
  const bool is_number = !target.empty() &&
                         target.find_first_not_of("0123456789+*#-.() ") == std::string::npos &&
                         target.find_first_of("0123456789") != std::string::npos;
  const bool is_uri = !system::exists(target) && is_plain_uri(target);
  auto message =
      is_number || is_uri ? example_invite(target, *sender, routing->domain) : read_message(target);
  if (!message)
    return system::refusal("\"" + target + "\" is neither a number nor a URI, and we " + message.error());
  if (cell) message = with_cell(*message, *cell);
  auto result = rehearse(std::move(*routing), listeners_of(call), *sender, *message);
  return result ? std::move(*result) : system::refusal(result.error());
}

void show(const Value& result) {
  for (const char* key : {"verdict", "service", "list", "pool", "status"}) {
    if (!result[key].is_null()) print_line(fmt::format("{:9}{}", key, result[key].text()));
  }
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
        {"--routing", "use this routing.json, not the running one; needs no daemon", Kind::optional, "FILE"},
        {"--caller",
         "the caller's registration (unregistered)",
         Kind::optional,
         "",
         {"unregistered", "registered", "emergency", "both"}},
        {"--identity", "an identity of the caller; the first gives its home network", Kind::repeated, "URI"},
        {"--cell", "the caller's cell: MCC-MNC[-TAC[-CELL]], or as in P-Access-Network-Info", Kind::optional,
         "CELL"},
        {"--source", "the caller's IP address, as for privileged_senders", Kind::optional, "ADDRESS"},
        {"--service-route", "the Service-Route of its registration", Kind::optional, "URI"}},
       explain,
       show}};
}

}  // namespace sos::cli
