// Two engines behind the same anycast addresses, each with a key and a core address of its own.
#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test::anycast {
namespace {

// The listeners' positions. Their sides are those of the harness's, so that Output::summary() holds.
enum Via : uint8_t { shared_access, own_access, shared_core, own_core };

constexpr proxy::Key first_key{11};
constexpr proxy::Key second_key{22};

Flow by(Via listener, const std::string& host, Transport transport = Transport::udp) {
  return {flow(host, transport).remote, listener, transport};
}

const Flow& caller() {
  static const Flow phone = by(shared_access, "10.45.0.7");
  return phone;
}

routing::Listeners listeners_of(const std::string& number) {
  const auto at = [](Side side, const std::string& prefix, bool shared) {
    return config::Listener{.side = side,
                            .address = inet::Prefix::parse(prefix).value_or(inet::Prefix{}),
                            .ports = {5060, 5060, 0},
                            .shared = shared};
  };
  return routing::Listeners(
      {at(Side::access, "10.45.0.1/32", true), at(Side::access, "10.45." + number + ".1/24", false),
       at(Side::core, "10.60.0.1/24", true), at(Side::core, "10.60." + number + ".1/24", false)});
}

class Edge : output::Sink {
 public:
  explicit Edge(uint8_t number, const std::string& changes = "{}")
      : listeners_(listeners_of(std::to_string(number))),
        snapshot_(
            routing::Snapshot::build({std::make_shared<config::Routing>(
                                          routing::check_routing(routing_with(changes), &listeners_).value()),
                                      listeners_, 1, routing::Names{}, nullptr})
                .value()),
        key_{number} {
    restart();
  }

  // A new process takes over the pending calls.
  Output restart() {
    const config::Tables tables{64, 4, 64};
    const system::MappedFile earlier =
        std::exchange(pending_, system::MappedFile::anonymous(engine::Engine::pending_memory_size(tables)));
    engine_ = std::make_unique<engine::Engine>(
        engine::Settings{listeners_, key_, tables, 0, 1, true, pending_.bytes()},
        static_cast<output::Sink&>(*this), counters_);
    engine_->use(snapshot_.get());
    use({first_key});
    if (!earlier.bytes().empty()) engine_->resume(earlier.bytes(), now_);
    return std::exchange(output_, {});
  }
  Output wait(Duration span) {
    for (const TimePoint end = now_ + span; now_ < end;) engine_->on_timer(now_ += 10ms);
    return std::exchange(output_, {});
  }

  void use(std::initializer_list<proxy::Key> keys) {
    proxy::FleetKeys list;
    for (const proxy::Key& key : keys) list.push(key);
    engine_->use(list);
  }
  Output receive(const std::string& text, const Flow& from) {
    engine_->receive(text, from, now_);
    return std::exchange(output_, {});
  }
  Output receive(const Request& request, const Flow& from = caller()) {
    return receive(request.text(), from);
  }
  Output answer(const Sent& request, int status, const std::string& headers = "") {
    return receive(response_to(request, status, headers), request.flow);
  }
  // Returns the REGISTER as it was forwarded.
  Sent register_alice(const Flow& from = caller()) {
    const std::string contact = "Contact: <sip:alice@10.45.0.7:5060>;expires=600\n";
    const std::string user = "<sip:alice@ims.mnc001.mcc262.3gppnetwork.org>";
    const Request request{.method = "REGISTER",
                          .uri = "sip:ims.example.net",
                          .headers = contact,
                          .call_id = "register",
                          .branch = "z9hG4bK-register",
                          .from = user + ";tag=phone",
                          .to = user};
    Sent forwarded = receive(request, from).at(0);
    answer(forwarded, 200, contact + "P-Associated-URI: " + user + "\n");
    return forwarded;
  }

  engine::Engine& engine() { return *engine_; }
  uint64_t count(Counter counter) const { return counters_[counter]; }

  std::vector<output::Outcome::Result> results;  // of its records

 private:
  void send(const output::Outgoing& message) override {
    if (message.bytes.starts_with("OPTIONS")) return;  // a probe
    output_.push_back({{std::string(message.bytes)}, message.flow, {}, message.emergency});
  }
  void hand_over(size_t, const Flow&, std::string_view, bool) override { FAIL() << "there is one worker"; }
  void record(const output::Outcome& outcome) override { results.push_back(outcome.result); }
  void want_name(std::string_view) override {}

  routing::Listeners listeners_;
  std::shared_ptr<const routing::Snapshot> snapshot_;
  proxy::Key key_;
  TimePoint now_{1000h};
  system::MappedFile pending_;
  Counters counters_;
  std::unique_ptr<engine::Engine> engine_;
  Output output_;
};

struct Established {
  explicit Established(Edge& edge, const std::string& id = "call-1", const Flow& from = caller())
      : invite{.call_id = id, .branch = "z9hG4bK-" + id},
        forwarded(edge.receive(invite, from).at(0)),
        answer(edge.answer(forwarded, 200).at(0)) {}

  Request bye() const { return in_dialog(invite, answer, "BYE"); }

  Request invite;
  Sent forwarded;
  Sent answer;
};

// The address and port in a Via, or in a URI with a token.
std::string address_in(const std::string& header) {
  const size_t start = header.find_first_of("@ ") + 1;
  return header.substr(start, header.find_first_of(";>", start) - start);
}

Texts record_routes(const Sent& sent) {
  Texts addresses;
  for (const std::string& route : sent.all("Record-Route")) addresses.push_back(address_in(route));
  return addresses;
}

TEST(Anycast, ViaNamesTheNodeAndRecordRouteAndPathTheFleet) {
  Edge one(1);
  const Established call(one);
  EXPECT_EQ(call.forwarded.flow.listener, own_core);  // though the member is on the shared one's subnet
  EXPECT_EQ(address_in(call.forwarded.header("Via")), "10.60.1.1:5060");
  EXPECT_EQ(record_routes(call.forwarded), (Texts{"10.60.0.1:5060", "10.45.0.1:5060"}));
  EXPECT_EQ(call.answer.flow, caller());
  EXPECT_EQ(address_in(one.register_alice().header("Path")), "10.60.0.1:5060");
}

TEST(Anycast, APhoneThatNoOtherNodeCanServeIsTiedToItsOwn) {
  Edge one(1);
  const Flow direct = by(own_access, "10.45.0.7");
  EXPECT_EQ(record_routes(Established(one, "direct", direct).forwarded),
            (Texts{"10.60.1.1:5060", "10.45.1.1:5060"}));
  EXPECT_EQ(address_in(one.register_alice(direct).header("Path")), "10.60.1.1:5060");
  EXPECT_EQ(record_routes(Established(one, "tcp", by(shared_access, "10.45.0.7", Transport::tcp)).forwarded),
            (Texts{"10.60.1.1:5060", "10.45.0.1:5060"}));
}

TEST(Anycast, ThePhoneEndsACallThroughAnotherNode) {
  Edge one(1);
  Edge two(2);
  const Output bye = two.receive(Established(one).bye());
  ASSERT_EQ(bye.summary(), "BYE>11");
  EXPECT_TRUE(bye[0].emergency);
  EXPECT_EQ(address_in(bye[0].header("Via")), "10.60.2.1:5060");
  EXPECT_EQ(bye[0].all("Route"), Texts{});
  EXPECT_EQ(two.answer(bye[0], 200).summary(), "200>phone");
}

TEST(Anycast, TheCoreEndsACallThroughOneNodeAndThePhoneAnswersThroughAnother) {
  Edge one(1);
  Edge two(2);
  const Output bye =
      two.receive(toward_phone(Established(one).forwarded, "BYE"), by(shared_core, "10.60.0.11"));
  ASSERT_EQ(bye.summary(), "BYE>phone");
  EXPECT_EQ(bye[0].flow, caller());
  const Output ok = one.answer(bye[0], 200);
  ASSERT_EQ(ok.summary(), "200>11");
  EXPECT_EQ(ok[0].flow.listener, shared_core);
}

TEST(Anycast, ACallbackReachesThePhoneThroughANodeThatNeverSawItsRegistration) {
  Edge one(1);
  Edge two(2);
  const Request callback = along_path(one.register_alice(), "Priority: psap-callback\n");
  const Output invite = two.receive(callback, by(shared_core, "10.60.0.30")).only("INVITE");
  ASSERT_EQ(invite.summary(), "INVITE>phone");
  EXPECT_EQ(record_routes(invite[0]), (Texts{"10.45.0.1:5060", "10.60.0.1:5060"}));
  EXPECT_EQ(one.answer(invite[0], 200).summary(), "200>30");

  Request bye = toward_phone(invite[0], "BYE", "sip:bob@10.60.0.30");
  bye.via = Request{}.via;
  const Output sent = one.receive(bye);
  ASSERT_EQ(sent.summary(), "BYE>30");
  EXPECT_EQ(address_in(sent[0].header("Via")), "10.60.1.1:5060");
}

TEST(Anycast, APhoneThatLandsOnAnotherNodeCallsAsUnregistered) {
  Edge one(1);
  Edge two(2);
  one.register_alice();
  EXPECT_NE(one.receive(Request{}).at(0).header("P-Asserted-Identity"), "");
  const Output moved = two.receive(Request{});
  ASSERT_EQ(moved.summary(), "INVITE>11");
  EXPECT_EQ(moved[0].header("P-Asserted-Identity"), "");
}

TEST(Anycast, Our100WaitsForAMemberSoThatThePhoneKeepsRetransmitting) {
  Edge one(1);
  const Sent sent = one.receive(Request{}).at(0);
  EXPECT_EQ(one.receive(Request{}).summary(), "");
  EXPECT_EQ(one.answer(sent, 100).summary(), "100>phone");
  EXPECT_EQ(one.receive(Request{}).summary(), "100>phone");
  const Request other{.call_id = "other"};
  EXPECT_EQ(one.receive(other, by(own_access, "10.45.1.7")).summary(), "INVITE>11 100>phone");
  EXPECT_EQ(one.receive(other, by(shared_access, "10.45.0.8", Transport::tcp)).summary(),
            "INVITE>11 100>phone");
}

TEST(Anycast, ACallWithoutOur100IsLeftToItsPhoneAfterARestart) {
  Edge one(1);
  one.receive(Request{});
  EXPECT_EQ(one.restart().summary(), "");
  EXPECT_EQ(one.wait(40s).summary(), "");
  EXPECT_EQ(one.results.size(), 0);
  EXPECT_EQ(one.engine().racing_count(), 0);
}

TEST(Anycast, ItFailsOverOnceAMemberHasSaid100) {
  Edge one(1);
  const Sent sent = one.receive(Request{}).at(0);
  one.restart();
  EXPECT_EQ(one.answer(sent, 100).only("100").summary(), "100>phone");
  EXPECT_EQ(one.wait(5900ms).summary(), "");
  EXPECT_EQ(one.wait(150ms).summary(), "INVITE>12");
}

TEST(Anycast, AnyOfItsAttemptsMayAnswerAndThatIsItsOnlyRecord) {
  for (const bool phone_repeats : {false, true}) {
    Edge one(1);
    one.receive(Request{});
    const Sent second = one.wait(600ms).back();
    ASSERT_EQ(second.flow, by(own_core, "10.60.0.12"));
    one.restart();
    if (phone_repeats) one.receive(Request{});
    EXPECT_EQ(one.answer(second, 200).only("200").summary(), "200>phone");
    EXPECT_EQ(one.wait(12s).only("380").summary(), "");
    EXPECT_EQ(one.results, std::vector{output::Outcome::Result::answered});
  }
}

TEST(FleetKeys, ANodeWithoutThemRefusesTheFleetsTokens) {
  Edge one(1);
  Edge stranger(2);
  stranger.use({});
  EXPECT_EQ(stranger.receive(Established(one).bye()).summary(), "403>phone");
  EXPECT_EQ(stranger.count(Counter::rejected_forged_token), 1);
}

TEST(FleetKeys, ACallFromBeforeANodeJoinedGoesOnThere) {
  Edge one(1);
  one.use({});
  const Established call(one);
  one.use({first_key});
  EXPECT_EQ(one.receive(call.bye()).summary(), "BYE>11");
  EXPECT_EQ(Edge(2).receive(call.bye()).summary(), "403>phone");
}

TEST(FleetKeys, CallsCrossNodesAtEachStepOfARotationUntilTheirKeyIsRetired) {
  Edge one(1);
  Edge two(2);
  const Established before(one, "before");
  one.use({second_key, first_key});
  const Established after(one, "after");
  EXPECT_EQ(two.receive(after.bye()).summary(), "403>phone");  // which is why all must accept a key first

  two.use({first_key, second_key});
  EXPECT_EQ(two.receive(after.bye()).summary(), "BYE>11");
  EXPECT_EQ(one.receive(Established(two, "meanwhile").bye()).summary(), "BYE>11");
  two.use({second_key, first_key});
  EXPECT_EQ(two.receive(before.bye()).summary(), "BYE>11");

  one.use({second_key});
  EXPECT_EQ(one.receive(before.bye()).summary(), "403>phone");
  EXPECT_EQ(one.receive(after.bye()).summary(), "BYE>11");
}

TEST(FleetKeys, ACallThatRingsAcrossARotationIsCancelledUnderItsOwnBranch) {
  Edge one(1);
  const Sent invite = one.receive(Request{}).at(0);
  one.answer(invite, 180);
  one.use({second_key, first_key});
  EXPECT_EQ(one.receive(Request{}.as("CANCEL")).only("CANCEL").at(0).header("Via"), invite.header("Via"));
  EXPECT_EQ(one.answer(invite, 487).only("487").summary(), "487>phone");
}

// Or the phone would ignore it.
TEST(FleetKeys, A380NamesThePathThatThePhoneRegisteredWithBeforeARotation) {
  Edge one(1, R"({"lists": {"local": {"entries": [{"number": "112", "action": "redirect"}]}}})");
  const std::string path = one.register_alice().header("Path");
  one.use({second_key, first_key});
  EXPECT_EQ(one.receive(Request{}).only("380").at(0).header("P-Asserted-Identity"), path);
}

TEST(Drain, TurnsOnlyOptionsAwayAndCanBeUndone) {
  Edge one(1);
  const Request ping{.method = "OPTIONS", .uri = "sip:10.45.0.1"};
  const Established call(one, "established");
  const Sent pending = one.receive(Request{}).at(0);
  one.engine().set_draining(true);
  EXPECT_EQ(one.receive(ping).summary(), "503>phone");
  EXPECT_EQ(
      one.receive(Request{.method = "OPTIONS", .uri = "sip:10.60.1.1"}, by(own_core, "10.60.0.20")).summary(),
      "503>20");
  EXPECT_EQ(one.receive(call.bye()).summary(), "BYE>11");
  EXPECT_EQ(one.engine().racing_count(), 1);
  EXPECT_EQ(one.answer(pending, 200).summary(), "200>phone");
  EXPECT_EQ(one.engine().racing_count(), 0);
  EXPECT_EQ(Established(one, "late").answer.status(), 200);
  one.engine().set_draining(false);
  EXPECT_EQ(one.receive(ping).summary(), "200>phone");
}

}  // namespace
}  // namespace sos::test::anycast
