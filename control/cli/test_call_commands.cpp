// sosctl test-call.
#include <csignal>

#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "control/phone/test_call.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"
#include "parsers/text/clock.h"
#include "system/daemon.h"

namespace sos::cli {
namespace {

using namespace std::chrono_literals;
using json::Value;
using Kind = Parameter::Kind;

phone::Connection connection_of(const Invocation& call) {
  using inet::Transport;
  const Transport transport = call.has("--tls")   ? Transport::tls
                              : call.has("--tcp") ? Transport::tcp
                                                  : Transport::udp;
  const auto router = inet::Endpoint::parse(call.get("ROUTER"), inet::default_port(transport));
  if (!router)
    throw Refusal{wrong_usage("ROUTER is an access listener's IP address, with or without a port")};
  const auto source = inet::Address::parse(call.get("--source"));
  if (call.has("--source") && !source)
    throw Refusal{wrong_usage("--source takes an IP address of this machine")};
  if (transport != Transport::tls && (call.has("--ca") || call.has("--server-name")))
    throw Refusal{wrong_usage("--ca and --server-name go with --tls")};
  return {*router, source, transport, call.get("--ca"), call.get("--server-name")};
}

phone::CallPlan plan_of(const Invocation& call) {
  phone::CallPlan plan{connection_of(call), call.get("--dial", std::string(sip::test_urn)),
                       access_info_option(call), position_option(call)};
  if (const auto number = config::normalise_number(plan.uri)) plan.uri = "tel:" + *number;
  if (!sip::has_scheme(plan.uri) ||
      !text::all_of(plan.uri, [](char c) { return c > ' ' && c != '<' && c != '>'; }))
    throw Refusal{wrong_usage("--dial takes a number or a URI")};
  // Any target but a test URN might be on an emergency list, and reach a real PSAP.
  const bool is_test = sip::is_under(plan.uri, sip::test_urn) && sip::is_plain_service(plan.uri);
  if (!is_test && !call.has("--real-emergency-call"))
    throw Refusal{
        wrong_usage("that may reach a real emergency centre; if you mean it, add --real-emergency-call")};
  if (!is_test && call.has("--every")) throw Refusal{wrong_usage("--every is only for urn:service:test.sos")};
  if (call.has("--timeout")) plan.timeout = span_option(call, "--timeout");
  plan.hold = span_option(call, "--hold");
  return plan;
}

void show_test_call(const Value& result) {
  const bool answered = result["outcome"].text() == "answered";
  std::string line = result["outcome"].text();
  if (!result["status"].is_null())
    line += fmt::format(": {} after {}", result["status"].text(), as_milliseconds(result["setup_us"]));
  if (!result["cause"].is_null()) line += ": " + result["cause"].text();
  if (!answered) line += "; a phone would now " + result["next"].text();
  print_labelled("", line + " (Call-ID " + result["call_id"].text() + ")",
                 answered ? Colour::green : Colour::red);
}

// For node_exporter's textfile collector.
void write_metrics(const std::string& path, const inet::Endpoint& router, const Value& result) {
  std::string text;
  const auto gauge = [&](std::string_view name, std::string_view help, double value) {
    text += fmt::format(
        "# HELP sosrouter_test_call_{0} {1}\n# TYPE sosrouter_test_call_{0} "
        "gauge\nsosrouter_test_call_{0}{{router=\"{2}\"}} {3}\n",
        name, help, router.to_string(), value);
  };
  gauge("success", "whether the last test call was answered", result["outcome"].text() == "answered" ? 1 : 0);
  gauge("timestamp_seconds", "when it ended", static_cast<double>(text::microseconds_now()) / 1e6);
  if (!result["setup_us"].is_null())
    gauge("duration_seconds", "the time to its final response",
          static_cast<double>(result["setup_us"].integer()) / 1e6);
  if (const auto written = system::replace_file(path, text, 0644); !written)
    throw Refusal{system::refusal(written.error())};
}

Value test_call(const Invocation& call) {
  const phone::CallPlan plan = plan_of(call);
  const std::chrono::seconds interval = span_option(call, "--every");
  const int64_t most = number_option(call, "--count", call.has("--every") ? INT64_MAX : 1, 1, UINT32_MAX);
  if (call.has("--count") && !call.has("--every")) return wrong_usage("--count goes with --every");
  system::hold_stop_signals();  // a call in progress is ended properly first
  (void)std::signal(SIGPIPE, SIG_IGN);
  int64_t made = 0, failed = 0;
  do {
    const Value result = phone::place_call(plan);
    failed += result["outcome"].text() == "answered" ? 0 : 1;
    if (call.has("--metrics-file")) write_metrics(call.get("--metrics-file"), plan.connection.router, result);
    call.json ? fmt::print("{}\n", result.dump()) : show_test_call(result);
    (void)std::fflush(stdout);
  } while (++made < most && !system::wait_for_stop(interval));
  return failed == 0 ? Value() : failure_already_shown();
}

}  // namespace

std::vector<Command> test_call_commands() {
  return {
      {"test-call",
       "Call as a phone would, from a machine on the access side; needs no daemon",
       "sosctl test-call 10.45.0.1 --cell 262-01-0A10 --every 1m",
       {{"ROUTER", "an access listener's address, with or without a port", Kind::required},
        {"--dial", "the number or URI to call (default: urn:service:test.sos)", Kind::optional, "TARGET"},
        {"--real-emergency-call", "let --dial name a real emergency number, or any other target", Kind::flag},
        {"--tcp", "use TCP, not UDP", Kind::flag},
        {"--tls", "use TLS, by default on port 5061", Kind::flag},
        {"--ca",
         "a PEM file with the authority that signed the router's certificate (default: the system's "
         "authorities)",
         Kind::optional, "FILE"},
        {"--server-name", "the name that the certificate must have (default: ROUTER's address)",
         Kind::optional, "NAME"},
        {"--source", "call from this address", Kind::optional, "ADDRESS"},
        cell_parameter(),
        position_parameter(),
        {"--timeout", "give up after this long (default: 15s)", Kind::optional, "SPAN"},
        {"--hold", "stay in the call this long, and answer requests for the location", Kind::optional,
         "SPAN"},
        {"--every", "call again and again; --json then prints one line for each", Kind::optional, "SPAN"},
        {"--count", "stop after this many", Kind::optional, "N"},
        {"--metrics-file", "write the last result to this file, for node_exporter's textfile collector",
         Kind::optional, "FILE"}},
       test_call,
       show_test_call}};
}

}  // namespace sos::cli
