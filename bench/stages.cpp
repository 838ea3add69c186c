// Google Benchmark for each stage of the engine, and the parser beside its peers. Run it from the top folder.
// Each benchmark checks its results, and reports an error in place of a time if they are wrong.
#include <benchmark/benchmark.h>

#include "bench/call_script.h"
#include "bench/peers.h"
#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/packets/checksum.h"
#include "parsers/sip/name_address.h"
#include "system/files.h"

namespace sos::bench {
namespace {

using sip::HeaderId;

// Every field that routing reads of an INVITE.
unsigned parse_for_routing(sip::Message& message, std::string_view bytes) {
  sip::Envelope envelope;
  if (message.parse(bytes) != sip::Fault::none ||
      read_envelope(message, envelope) != sip::EnvelopeFault::none)
    return 0;
  const sip::Uri uri = sip::read_uri(message.request_uri());
  sip::Normalised number;
  const auto from = sip::parse_name_address(message.first(HeaderId::from));
  const bool all_there = sip::dialled_number(uri, number) && sip::max_forwards(message) && from &&
                         sip::find_parameter(from->parameters, "tag") &&
                         !sip::uri_of(message.values(HeaderId::route).next()).host.empty() &&
                         !sip::uri_of(message.values(HeaderId::p_preferred_identity).next()).host.empty() &&
                         sip::serving_cell(message, false);
  return all_there ? envelope.cseq : 0;
}

template <class Parse>
void add_parser(const std::string& name, Parse parse) {
  std::vector<std::string> varied;
  for (size_t number = 0; number < 4096; ++number) varied.push_back(example_invite(number, number));
  const std::map<std::string, std::vector<std::string>> inputs{
      {"example", {system::read_file("deploy/examples/invite-112.sip").value()}}, {"varied", varied}};
  for (const auto& input : inputs) {
    benchmark::RegisterBenchmark(("parse/" + input.first + "/" + name).c_str(),
                                 [parse, messages = input.second](benchmark::State& state) {
                                   for (size_t next = 0; state.KeepRunning();
                                        next = (next + 1) & (messages.size() - 1)) {
                                     if (parse(messages[next]) != 1)
                                       state.SkipWithError("the message was not parsed");
                                   }
                                 });
  }
}

// A tenth of the entries are patterns, and half of the Request-URIs are on the list.
void match(benchmark::State& state) {
  const auto size = static_cast<size_t>(state.range(0));
  static std::map<size_t, std::pair<std::vector<config::List>, routing::Lists>> built;
  auto& [lists, compiled] = built[size];
  const auto number = [](size_t n) { return std::to_string(100000 + n * 37); };
  if (lists.empty()) {
    lists = {{.name = "local"}};
    for (size_t n = 0; n < size; ++n) {
      const bool pattern = n % 10 == 9;
      lists[0].entries.push_back({pattern ? config::Entry::Kind::pattern : config::Entry::Kind::number,
                                  number(n) + (pattern ? "[0-9]?" : "")});
    }
    compiled = routing::Lists::build(lists, 1, nullptr, "").value();
  }
  std::vector<std::pair<std::string, bool>> uris;
  for (size_t i = 0; i < 4096; ++i) {
    const size_t n = inet::mix(i) % (2 * size);
    uris.emplace_back("tel:" + number(n) + ";phone-context=ims.example.net", n < size);
  }
  for (size_t next = 0; state.KeepRunning(); next = (next + 1) % 4096) {
    const bool found = compiled.best(compiled.find(uris[next].first, 0), {}).list != nullptr;
    if (found != uris[next].second) state.SkipWithError("wrong match");
  }
}

struct Corpus {
  static constexpr size_t size = 4096;
  template <class Make>
  explicit Corpus(Make make) {
    for (size_t number = 0; number < size; ++number) messages.push_back(make(inet::mix(number) % 1000000));
  }
  const std::string& next() { return messages[++position % size]; }

  std::vector<std::string> messages;
  size_t position = 0;
};

std::string invite_to(size_t number, std::string_view dialled) {
  return example_invite(number, number).replace(11, 3, dialled);
}

void triage(benchmark::State& state, std::string (*make)(size_t), Urgency expected) {
  const CallScript script(0, {});
  Corpus corpus(make);
  while (state.KeepRunning()) {
    if (script.engine().triage(corpus.next(), {}) != expected) state.SkipWithError("wrong urgency");
  }
}

// An INVITE with all that the router adds and edits.
void write(benchmark::State& state) {
  const routing::Listeners listeners(
      config::parse_node(system::read_file("deploy/examples/node.json").value()).value().listeners);
  const proxy::LocalNode node{listeners, proxy::Tokens({})};
  const Corpus corpus([](size_t number) { return invite_to(number, "112"); });
  std::vector<sip::Message> parsed(256);
  std::vector<proxy::Incoming> requests;
  for (sip::Message& message : parsed) {
    message.parse(corpus.messages[requests.size()]);
    proxy::Incoming& request = requests.emplace_back(proxy::Incoming{message});
    read_envelope(message, request.envelope);
    request.flow.remote = {inet::Address::parse(request.envelope.via.host).value_or(inet::Address{}), 5060};
    identify(request, node.tokens);
  }
  proxy::Edits edits{.drop = {HeaderId::p_preferred_identity}};
  edits.add.push({HeaderId::resource_priority, "esnet.1"});
  const failover::Target target{.flow = {requests[0].flow.remote, 2}};
  const auto out = std::make_unique<sip::MessageBuffer>();
  for (size_t next = 0; state.KeepRunning(); ++next) {
    const proxy::Incoming& request = requests[inet::mix(next) % 256];
    const failover::Origin origin{
        request.flow, request.reply_to, request.transaction, request.call, {.record_route = true}};
    write_via_and_route(node, origin, target, target.flow, {}, out->clear());
    text::Buffer<64> charging_vector;
    (charging_vector << "icid-value=").hex(request.transaction).hex(request.call);
    pcscf::write_own_headers(node, origin, charging_vector.view(), target, *out);
    write_request_rest(request, edits, *out);
    if (!out->view().ends_with(request.message.body().substr(200)))
      state.SkipWithError("the body is missing");
  }
}

void checksum(benchmark::State& state) {
  Corpus corpus([](size_t number) { return invite_to(number, "112"); });
  while (state.KeepRunning()) benchmark::DoNotOptimize(packets::fold(packets::add_to_sum(0, corpus.next())));
}

void whole_call(benchmark::State& state) {
  constexpr size_t recorded = 4096;
  CallScript script(recorded, {});
  while (state.KeepRunning()) script.play_call();
  const auto calls = recorded + static_cast<uint64_t>(state.iterations());
  if (script.count(Counter::emergency_answered) != calls ||
      script.count(Counter::dialog_requests) != 2 * calls ||
      script.count(Counter::responses_relayed) != 3 * calls) {
    state.SkipWithError("not every call was completed");
  }
}

void add_benchmarks() {
  for (const sip::Scanner& scanner : sip::scanners()) {
    add_parser("sosrouter-" + std::string(scanner.name),
               [message = std::make_shared<sip::Message>(scanner)](std::string_view bytes) {
                 return parse_for_routing(*message, bytes);
               });
  }
  add_parser("sofia-sip", parse_with_sofia);
  add_parser("osip", parse_with_osip);
  add_parser("libre", parse_with_libre);
  benchmark::RegisterBenchmark("match", match)->Arg(20)->Arg(1000);
  benchmark::RegisterBenchmark("triage/register", triage, example_register, Urgency::fresh);
  benchmark::RegisterBenchmark(
      "triage/ordinary-invite", triage,
      [](size_t number) { return invite_to(number, "+49155501" + std::to_string(number)); }, Urgency::fresh);
  benchmark::RegisterBenchmark(
      "triage/emergency-invite", triage, [](size_t number) { return invite_to(number, "112"); },
      Urgency::emergency);
  benchmark::RegisterBenchmark("write", write);
  benchmark::RegisterBenchmark("checksum", checksum);
  benchmark::RegisterBenchmark("call", whole_call);
  benchmark::RegisterBenchmark("counted-calls", whole_call)->Iterations(1000);  // for callgrind
}

}  // namespace
}  // namespace sos::bench

// NOLINTNEXTLINE(bugprone-exception-escape): a missing example file may end the program
int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  sos::bench::add_benchmarks();
  benchmark::RunSpecifiedBenchmarks();
}
