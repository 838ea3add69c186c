// sosctl explain.
#include "control/capture/sngrep_text.h"
#include "control/cli/arguments.h"
#include "control/cli/command.h"
#include "control/cli/location_text.h"
#include "control/cli/output.h"
#include "control/queries/explain.h"
#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

using json::Value;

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

// A target that looks like a number is dialled, even if a file has that name.
Value explain(const Invocation& call) {
  const config::Routing routing = routing_option(call, "--routing");
  const std::string target = call.get("TARGET");
  std::optional<std::string> saved;
  if (!queries::is_number(target) && (system::exists(target) || !queries::is_plain_uri(target))) {
    auto message = read_message(target);
    if (!message)
      return system::refusal("\"" + target + "\" is neither a number nor a URI, and we " + message.error());
    saved = std::move(*message);
  }
  offline::Explainer explainer;
  return queries::explain(call, explainer, routing, listeners_of(call), saved);
}

void print_finding(std::string_view name, std::string_view value) {
  print_labelled(fmt::format("{:9}", name), value);
}

void show(const Value& result) {
  for (const char* key : {"verdict", "service", "list", "area", "lost", "pool", "status"}) {
    if (!result[key].is_null()) print_finding(key, result[key].text());
  }
  for (const Value& location : result["locations"].items())
    print_finding("location", describe_location(location));
  const char* label = "why";
  for (const Value& reason : result["reasons"].items())
    print_finding(std::exchange(label, ""), reason.text());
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
  std::vector<Parameter> parameters = queries::explain_parameters();
  parameters.front().help = "a number, a URI, or a file with a SIP message";
  parameters.insert(parameters.begin() + 1, routing_parameter());
  return {{"explain",
           "Say what the router would do with a call from a phone, and why; all members count as up",
           "sosctl explain --routing routing.json --caller registered --cell 208-01 15", parameters, explain,
           show}};
}

}  // namespace sos::cli
