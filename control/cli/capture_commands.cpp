// sosctl trace and replay.
#include <fcntl.h>

#include <sys/stat.h>
#include <filesystem>
#include <fstream>
#include "control/capture/pcapng.h"
#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "control/offline/explain.h"
#include "control/offline/replay.h"
#include "system/daemon.h"

namespace sos::cli {
namespace {

using namespace std::chrono_literals;
using json::Value;
using Kind = Parameter::Kind;
using Clock = std::chrono::steady_clock;

packets::TracedMessage traced(const Value& item) {
  const auto endpoint = [&](const char* key) {
    return inet::Endpoint::parse(item[key].text(), 0).value_or(inet::Endpoint{});
  };
  packets::TracedMessage message{item["at_us"].integer(), endpoint("source"), endpoint("destination")};
  if (item["transport"].text() != "udp")
    message.transport = item["transport"].text() == "tcp" ? inet::Transport::tcp : inet::Transport::tls;
  const std::string& hex = item["hex"].text();
  for (size_t at = 0; at + 1 < hex.size(); at += 2)
    message.bytes += static_cast<char>(text::hex_value(hex[at]) * 16 + text::hex_value(hex[at + 1]));
  return message;
}

Value trace(const Invocation& call) {
  const std::string path = call.get("FILE");
  const bool to_pipe = path == "-";
  if (to_pipe && (call.json || isatty(STDOUT_FILENO) == 1))
    return wrong_usage("with FILE -, pipe the output into a program, and leave out --json");
  const int64_t most = number_option(call, "--count", INT64_MAX, 1, UINT32_MAX);
  const Clock::time_point until =
      call.has("--for") ? Clock::now() + span_option(call, "--for") : Clock::time_point::max();
  std::string start(4, '\0');
  if (!to_pipe && std::filesystem::is_regular_file(path) &&
      std::ifstream(path).readsome(start.data(), 4) > 0 && !capture::pcapng_header().starts_with(start))
    return system::refusal(path + " exists, and is not an earlier trace");
  system::hold_stop_signals();
  Value request = accepted(call.ask_control("trace-open", Value::object({{"caller", call.get("--caller")}})));
  // It holds personal data.
  const int descriptor =
      to_pipe ? STDOUT_FILENO
              : system::checked(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600),
                                "cannot write " + path);
  if (!to_pipe && std::filesystem::is_regular_file(path)) fchmod(descriptor, 0600);
  const std::unique_ptr<FILE, int (*)(FILE*)> file(fdopen(descriptor, "w"), fclose);
  const auto write = [&](const std::string& bytes) {
    system::checked(
        fwrite(bytes.data(), 1, bytes.size(), file.get()) == bytes.size() ? fflush(file.get()) : -1,
        "cannot write " + path);
  };
  write(capture::pcapng_header());
  print_error("tracing " + (call.has("--caller") ? call.get("--caller") : "emergency traffic") +
              "; Ctrl-C ends it");
  int64_t count = 0, lost = 0;
  for (bool last = false; !last;) {
    last = count >= most || system::wait_for_stop(100ms) || Clock::now() >= until;
    request.set("close", last);
    const Value reply = accepted(call.ask_control("trace-read", request));
    lost += reply["lost"].integer();
    for (auto item = reply["messages"].items().begin();
         item != reply["messages"].items().end() && count < most; ++item, ++count)
      write(capture::pcapng_packet(traced(*item)));
    print_progress(last ? "" : fmt::format("{} messages", count));
  }
  return to_pipe ? Value() : Value::object({{"file", path}, {"messages", count}, {"lost", lost}});
}

void show_trace(const Value& result) {
  print_line(fmt::format("{} messages are in {}", result["messages"].text(), result["file"].text()));
  if (result["lost"].integer() > 0)
    print_error("warning: " + result["lost"].text() + " more came too fast to be kept");
}

std::string in_brief(const Value& decision) {
  std::string text = decision["verdict"].text();
  for (const char* key : {"status", "service", "area", "pool"})
    text += decision[key].is_null() ? "" : " " + decision[key].text();
  return text;
}

Value replay(const Invocation& call) {
  const auto limit = static_cast<size_t>(number_option(call, "--limit", 10000, 0, UINT32_MAX));
  const auto replay_of = [&](const std::string& option) {
    auto engine =
        offline::OfflineEngine::make(routing_option(call, option), offline::example_listeners(), 200000);
    if (!engine) throw Refusal{system::refusal(engine.error())};
    return std::make_unique<offline::Replay>(std::move(*engine));
  };
  const auto first = replay_of("--routing");
  const auto second = call.has("--compare") ? replay_of("--compare") : nullptr;
  Value listed = Value::array();
  std::map<std::string, uint64_t> verdicts;
  uint64_t total = 0, changed = 0;
  const auto on_message = [&](const capture::Message& message) {
    const Value decision = first->decide(message);
    const Value other = second ? second->decide(message) : Value();
    const bool differs = second && in_brief(decision) != in_brief(other);
    ++total;
    ++verdicts[decision["verdict"].text()];
    changed += differs ? 1 : 0;
    if ((second && !differs) || listed.items().size() == limit) return;
    Value& item = listed.push(Value::object(
        {{"frame", message.frame},
         {"source", message.source.to_string()},
         {"transport", name(message.transport)},
         {"start_line", text::before<'\r', '\n'>(text::trim_front(message.bytes)).substr(0, 200)}}));
    for (const Value& part : decision.items()) item.set(part.key(), part);
    if (differs) item.set("compared", other);
  };
  const auto summary = capture::read_capture(call.get("CAPTURE"), on_message, [&](double done) {
    print_progress(fmt::format("{:.0f} %, {} messages", 100 * done, total));
  });
  print_progress("");
  if (!summary) return system::refusal(summary.error());
  Value result = Value::object({{"frames", summary->frames},
                                {"total", total},
                                {"changed", second ? Value(changed) : Value()},
                                {"verdicts", Value::object()},
                                {"skipped", Value::object()},
                                {"warnings", Value::array()}});
  for (const auto& [verdict, count] : verdicts) result.find("verdicts")->set(verdict, count);
  for (const auto& [reason, count] : summary->skipped) result.find("skipped")->set(reason, count);
  if (!summary->read_error.empty())
    result.find("warnings")->push("the rest of the file cannot be read: " + summary->read_error);
  result.set("messages", std::move(listed));
  return result;
}

void show_replay(const Value& result) {
  const bool compared = !result["changed"].is_null();
  Table table{{"FRAME", "FROM", "MESSAGE", "VERDICT", compared ? "WOULD BECOME" : ""}};
  for (const Value& item : result["messages"].items())
    table.push_back({item["frame"].text(), item["source"].text(), item["start_line"].text().substr(0, 60),
                     in_brief(item), in_brief(item["compared"])});
  if (table.size() > 1) print_table(table);
  const int64_t hidden =
      result[compared ? "changed" : "total"].integer() - static_cast<int64_t>(table.size() - 1);
  if (hidden > 0) print_line(fmt::format("and {} more; raise --limit", hidden));
  std::string counts;
  for (const Value& verdict : result["verdicts"].items())
    counts += fmt::format("{} {} {}", counts.empty() ? ":" : ",", verdict.text(), verdict.key());
  print_line(
      fmt::format("{} SIP messages in {} frames{}", result["total"].text(), result["frames"].text(), counts));
  if (compared) print_line("verdicts that would change: " + result["changed"].text());
  for (const Value& reason : result["skipped"].items())
    print_line("skipped " + reason.key() + ": " + reason.text(), Colour::yellow);
  show_warnings(result);
}

}  // namespace

std::vector<Command> capture_commands() {
  return {
      {"trace",
       "Capture emergency traffic, or all of one caller's, to pcapng",
       "sosctl trace calls.pcapng --caller +4915550100123 --for 5m",
       {{"FILE", "the file to write; - is standard output", Kind::required},
        {"--caller", "capture the messages with this number, identity, Call-ID or IP address",
         Kind::optional},
        {"--for", "stop after this long", Kind::optional, "SPAN"},
        {"--count", "stop after this many messages", Kind::optional, "N"}},
       trace,
       show_trace},
      {"replay",
       "Say what the router would do with each SIP message in a capture",
       "sosctl replay --routing routing.json --compare new.json monday.pcapng",
       {{"CAPTURE", "a pcap or pcapng file", Kind::required},
        routing_parameter(),
        {"--compare", "list only the verdicts that this routing.json would change", Kind::optional, "FILE"},
        {"--limit", "list at most this many (default: 10000)", Kind::optional, "N"}},
       replay,
       show_replay},
  };
}

}  // namespace sos::cli
