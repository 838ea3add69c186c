// The engine in either role, driven by a script. Tokens cannot be guessed, so a step can build on what was
// sent.
//
// An input's first piece is three digits: config, table size, workers. Each later piece is a letter, a digit
// N, and a text:
//   m  the text comes from sender N        o  the same, under overload      w  time passes, 4^N ms
//   a  the Nth latest request is answered; the text is a status and the rest of the message behind CSeq
//   d  a request in the dialog of the Nth latest message; the text is a method, a space and the rest
//   r  the Nth latest input comes again    u  the Nth latest message's peer is unreachable
//   k  config N is pushed                  x  a restart                     l  a LoST server names the text
//   c  the operator acts on a call: deny-resources, release, locate
#include "dataplane/engine/ecscf/referrals.h"
#include "dataplane/services/records/call_record.h"
#include "dataplane/services/records/packed_outcome.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/virtual_node.h"

namespace sos::fuzz {
namespace {

using namespace std::chrono_literals;
using test::Sent;

// Members are probed seldom, so that the minutes at the end of each input cost little.
std::string with_rare_probes(const std::string& changes) {
  json::Value routing = json::parse(test::routing_with(changes)).value();
  for (json::Value& pool : routing.find("pools")->items()) pool.set("probe_interval_ms", 60000);
  if (routing["ordinary_pool"].is_null()) routing.set("ordinary_pool", {});
  return routing.dump();
}

const std::string& config_numbered(size_t number) {
  static const std::array all{
      with_rare_probes("{}"),
      with_rare_probes(
          test::policy(R"("via_scscf": true, "resource_priority": "esnet.1", "priority_header": true,
              "phone_priority_namespaces": ["wps"], "unregistered_ordinary": "reject",
          "unregistered": "redirect", "privileged_senders": ["fd45::/64"])")),
      with_rare_probes(
          R"({"pools": {"border": {"kind": "ibcf", "members": [{"uri": "sip:10.60.0.41;transport=tcp"}]}},
          "routes": [{"service": "urn:service:sos", "pool": "ecscf", "via": "border"}]})"),
      with_rare_probes(test::as_ecscf(test::policy(R"("session_expires_s": 90)"))),
      with_rare_probes(
          test::as_ecscf(R"({"pools": {"lrf": {"kind": "lrf", "members": [{"uri": "sip:10.60.0.31"}]}},
          "routes": [{"service": "urn:service:sos", "pool": "lrf", "fallback_pool": "psap-default"}]})")),
      with_rare_probes(test::as_ecscf(R"({"lost": {"servers": {"lost.example.net": "http://10.60.0.50/"}},
          "routes": [{"service": "urn:service:sos", "lost": "lost.example.net", "fallback_pool": "psap-default"}]})"))};
  return all[number % all.size()];
}

Flow sender_numbered(size_t number) {
  static const std::array all{test::flow("10.45.0.7"), test::flow("10.45.0.7", Transport::tcp),
                              test::flow("[fd45::7]"), test::flow("10.60.0.11"),
                              test::flow("10.60.0.30", Transport::tls)};
  return all[number % all.size()];
}

size_t digit_at(std::string_view text, size_t at) { return at < text.size() ? text[at] & 15 : 0; }

class Script {
 public:
  explicit Script(std::string_view setup)
      : node_({{digit_at(setup, 1) % 2 == 0 ? 16U : 2U, 1, 4, 4}, 1 + digit_at(setup, 2) % 2},
              {[this](const Sent& sent) { on_sent(sent); }, on_recorded,
               [this](uint64_t transaction) { asked_ = transaction; }}) {
    if (digit_at(setup, 0) != 9) node_.configure(config_numbered(digit_at(setup, 0)));
  }

  void step(char what, size_t number, std::string_view text) {
    const Sent* sent = sent_.empty() ? nullptr : &sent_[sent_.size() - 1 - number % sent_.size()];
    if (what == 'm' || what == 'o') receive(std::string(text), sender_numbered(number), what == 'o');
    if (what == 'w') node_.advance_to(node_.now() + 1ms * (1 << 2 * (number % 10)));
    if (what == 'k') node_.configure(config_numbered(number));
    if (what == 'x' && !std::exchange(restarted_, true)) node_.restart();
    if (what == 'l') name_psap(text);
    if (sent == nullptr) return;
    if (what == 'a') answer(number, text);
    if (what == 'd') continue_dialog(Sent(*sent), text);
    if (what == 'r' && !received_.empty()) {
      const Sent again = received_[received_.size() - 1 - number % received_.size()];
      receive(again.text, again.flow);
    }
    if (what == 'u') break_flow(Flow(sent->flow));
    if (what == 'c') intervene(sent->header("Call-ID"), digit_at(text, 0));
  }

  void finish() {
    // Beyond the ringing of every member in turn, and the lingering after it.
    for (int minute = 0; minute < 30 && has_transactions(); ++minute) node_.advance_to(node_.now() + 1min);
    require(!has_transactions(), "every transaction ends");
    uint64_t ended = 0;
    for (const Counter outcome :
         {Counter::emergency_answered, Counter::emergency_redirected, Counter::emergency_failed,
          Counter::emergency_cancelled, Counter::emergency_ignored, Counter::emergency_stateless})
      ended += node_.count(outcome);
    require(restarted_ || ended == node_.count(Counter::emergency_requests),
            "each emergency request has one outcome");
  }

 private:
  static void on_recorded(const output::Outcome& outcome) {
    static records::PackedOutcome packed;
    records::pack(outcome, packed.clear());
    require(json::parse(records::call_record(records::unpack(packed.view()), 0).dump()).has_value(),
            "a record is JSON");
  }

  void on_sent(const Sent& sent) {
    static sip::Message message;
    if (sent.text.starts_with('\1') || sent.contains("Call-ID: probe-"))
      return;  // STUN, or no part of the script
    const sip::Fault fault = message.parse(sent.text);
    if (fault == sip::Fault::too_many_lines) return;
    require(fault == sip::Fault::none && message.is_regular(), "all that is sent is regular SIP");
    sent_.push_back(sent);
  }

  void receive(const std::string& text, const Flow& from, bool overloaded = false) {
    received_.push_back({{text}, from});
    node_.receive(text, from, received_.size(), overloaded);
  }

  static std::string copied(const Sent& sent, const std::string& name, const std::string& as) {
    std::string lines;
    for (const std::string& value : sent.all(name)) lines += as + ": " + value + "\r\n";
    return lines;
  }
  static std::string tagged(const std::string& party) {
    return party + (party.find(";tag=") == std::string::npos ? ";tag=far" : "");
  }

  void answer(size_t number, std::string_view text) {
    const auto request = std::find_if(sent_.rbegin(), sent_.rend(), [&](const Sent& sent) {
      return !sent.text.starts_with("SIP/") && number-- == 0;
    });
    if (request == sent_.rend() || text.size() < 3) return;
    std::string response = "SIP/2.0 " + std::string(text.substr(0, 3)) + " Status\r\n";
    for (const char* name : {"Via", "Record-Route", "Path", "From", "Call-ID", "CSeq"})
      response += copied(*request, name, name);
    receive(response + "To: " + tagged(request->header("To")) + std::string(text.substr(3)),
            Flow(request->flow));
  }

  // From the peer that `sent` went to.
  void continue_dialog(const Sent& sent, std::string_view text) {
    const std::string method(text.substr(0, text.find(' ')));
    const bool from_caller = sent.text.starts_with("SIP/");
    const std::string caller = sent.header("From"), callee = tagged(sent.header("To"));
    const std::string serial = std::to_string(received_.size());
    Texts routes = sent.all(sent.contains("\nPath: ") ? "Path" : "Record-Route");
    std::erase_if(routes,
                  [&](const std::string& route) { return from_caller && route.starts_with("<sip:pcscf@"); });
    if (from_caller) std::ranges::reverse(routes);
    std::string request =
        method + " sip:a@10.45.0.7 SIP/2.0\r\nVia: SIP/2.0/UDP 10.45.0.7;branch=z9hG4bK-d" + serial;
    for (const std::string& route : routes) request += "\r\nRoute: " + route;
    request += "\r\nFrom: " + (from_caller ? caller : callee) + "\r\nTo: " + (from_caller ? callee : caller) +
               "\r\nCall-ID: " + sent.header("Call-ID") + "\r\nCSeq: " + serial + " " + method;
    receive(request + std::string(text.substr(method.size())), sent.flow);
  }

  void name_psap(std::string_view uri) {
    ecscf::ReferralText referrals;
    ecscf::add_referral(uri, referrals);
    node_.for_each_engine(
        [&](engine::Engine& engine) { engine.on_lost_answer(asked_, referrals.view(), node_.now()); });
  }

  void break_flow(const Flow& flow) {
    node_.for_each_engine([&](engine::Engine& engine) {
      engine.on_unreachable(flow, node_.now());
      if (flow.is_stream()) engine.on_connection_closed(flow, node_.now());
    });
  }

  void intervene(const std::string& call_id, size_t how) {
    node_.for_each_engine([&](engine::Engine& engine) {
      if (how == 0) engine.deny_resources(call_id, node_.now());
      if (how == 1) engine.release(call_id, node_.now());
      if (how == 2 && engine.prepare_to_locate(call_id) == engine::Engine::Intervention::done)
        engine.locate(call_id, node_.now());
    });
  }

  bool has_transactions() {
    bool any = false;
    node_.for_each_engine([&](engine::Engine& engine) {
      any = any || engine.transactions().size() + engine.transactions().memory_used() > 0;
    });
    return any;
  }

  std::vector<Sent> sent_, received_;
  uint64_t asked_ = 0;
  bool restarted_ = false;
  test::VirtualNode node_;
};

void run_engine(std::string_view input) {
  const std::vector<Exact> pieces = pieces_of(input, 24);
  if (pieces.empty()) return;
  Script script(pieces[0].view());
  for (const Exact& piece : std::span(pieces).subspan(1)) {
    if (piece.view().size() >= 2)
      script.step(piece.view()[0], digit_at(piece.view(), 1), piece.view().substr(2));
  }
  script.finish();
}

Texts engine_seeds() {
  using test::Request;
  const auto rest = [](const std::string& start, const std::string& headers = "",
                       const std::string& body = "") { return test::message(start + "\n" + headers, body); };
  const std::string invite = "m0" + Request{}.text(), location = test::pidf(test::point(test::hamburg));
  const std::string located =
      "m0" +
      test::located(location,
                    "Recv-Info: g.3gpp.current-location-discovery\nSupported: timer\nSession-Expires: 100\n"
                    "Accept: application/vnd.3gpp.current-location-discovery+xml\n")
          .text();
  const std::string contact = "Contact: <sip:a@10.45.0.7;sos>;expires=600;pub-gruu=\"sip:a@b;gr=1\"\n";
  const std::string enrol =
      "m0" + Request{.method = "REGISTER",
                     .uri = "sip:example.net",
                     .headers = contact + "Authorization: Digest integrity-protected=yes\n",
                     .branch = "z9hG4bK-r",
                     .from = "<sip:a@b>;tag=1",
                     .to = "<sip:a@b>"}
                 .text();
  const std::string granted =
      rest("a0200", contact + "P-Associated-URI: <sip:a@b>, <tel:+49>\nService-Route: <sip:10.60.0.30;lr>\n");
  const std::string taken = rest("a0200", "Contact: <sip:psap@10.60.0.11>\n");
  Texts seeds{
      joined({"001", invite, rest("a0180"), taken, rest("d0ACK "), "x0", rest("d1BYE "), rest("a0200")}),
      joined({"010", invite, "w5", rest("a0503"), "k2", "u0", "r1", "m0" + Request{}.as("CANCEL").text(),
              rest("a0487")}),
      joined({"100", enrol, granted, invite, rest("a0100"), "c00",
              rest("d4INVITE ", "Priority: psap-callback\n")}),
      joined({"000", enrol, rest("a0401", "WWW-Authenticate: Digest ck=\"00\",ik=\"11\"\n"), "r1", granted,
              "x0", "o1" + Request{.uri = "sip:b@example.net"}.text(), invite}),
      joined({"301", located, taken, rest("d0ACK "), "c02", rest("a0200"), "x0",
              rest("d2PUBLISH ", "Event: presence\nContent-Type: application/pidf+xml\n", location), "c01"}),
      joined({"400", located, rest("a0302", "Contact: <sip:a@10.60.0.61?Geolocation=x>, <tel:112>;q=0.1\n"),
              "w5", taken}),
      joined(
          {"500", located, "l0sip:a@10.60.0.61", taken, rest("d1UPDATE ", "Session-Expires: 90\n"), "w9"})};
  for (const std::string& message : sip_samples())
    seeds.push_back(joined({seeds.size() % 2 == 0 ? "900" : "200", "m2" + message, "k0", "m1" + message}));
  return seeds;
}

}  // namespace

const Target whole_engine{"engine", run_engine, engine_seeds};

}  // namespace sos::fuzz
