// Nothing that is recognisably an emergency request ends without a response and a record.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::repair {
namespace {

// Gives the header line that starts with `name` another value, or with "" removes it.
std::string with_line(std::string text, const std::string& name, const std::string& line) {
  const size_t start = text.find("\n" + name) + 1;
  return text.replace(start, text.find('\n', start) + 1 - start, line.empty() ? "" : line + "\r\n");
}

TEST(Repair, ACallWithABrokenViaFromOrToIsRoutedAndCanBeCancelled) {
  for (const auto& [name, line] : std::vector<std::pair<std::string, std::string>>{
           {"Via", "Via: SIP/2.0/UDP fd45::7:5060;branch=z9hG4bK-1"},
           {"Via", "Via: SIP/2.0/UDP 10.45.0.7:99999"},
           {"Via", "Via: 10.45.0.7;branch=z9hG4bK-1"},
           {"Via", "Via:"},
           {"Via", ""},
           {"To", ""},
           {"To", "To: "},
           {"From", ""},
           {"From", "From:"}}) {
    SCOPED_TRACE(name + " -> " + line);
    Router router;
    const Flow phone = flow("10.45.0.7:40000");
    const std::string invite = with_line(Request{}.text(), name, line);
    const Output output = router.receive(invite, phone);
    ASSERT_EQ(output.summary(), "INVITE>11 100>phone");
    EXPECT_EQ(output[1].flow, phone);
    EXPECT_TRUE(output[0].all("To").size() == 1 && output[0].header("To") == "<tel:112>");
    EXPECT_TRUE(output[0].all("From").size() == 1 &&
                output[0].header("From").find(";tag=") != std::string::npos);
    if (line.ends_with("z9hG4bK-1")) {
      EXPECT_NE(output[1].header("Via").find(";branch=z9hG4bK-1;"), std::string::npos);
    }
    EXPECT_EQ(router.receive(invite, phone).summary(), "100>phone");
    router.answer(output[0], 180);
    EXPECT_EQ(router.receive(with_line(Request{}.as("CANCEL").text(), name, line), phone).summary(),
              "200>phone CANCEL>11");
    router.answer(output[0], 487);
    EXPECT_EQ(router.outcomes.size(), 1);
    EXPECT_EQ(router.count(Counter::emergency_messages_repaired), 1);
  }
}

TEST(Repair, AStartLineWithTabsOrWithoutAVersionIsRouted) {
  for (const std::string line :
       {"INVITE tel:112", "INVITE\ttel:112\tSIP/2.0", "INVITE tel:112 SIP2.0", "INVITE tel:112 ",
        "INVITE tel:112 SIP/2.0 x", "INVITE <tel:112> SIP/2.0", "INVITE <urn:service:sos> SIP/2.0",
        "INVITE 112 SIP/2.0", "\xEF\xBB\xBFINVITE tel:112 SIP/2.0"}) {
    Router router;
    const Output output = router.receive(replaced(Request{}.text(), "INVITE tel:112 SIP/2.0", line));
    EXPECT_EQ(output.at(0).start_line(), "INVITE urn:service:sos SIP/2.0") << line;
  }
}

TEST(Repair, ARequestBehindNulsOrWithoutLineFeedsIsRouted) {
  const std::string whole = Request{.body = "v=0"}.text();
  std::string with_returns = whole;
  std::erase(with_returns, '\n');
  for (const std::string& broken : {std::string(4, '\0') + whole, with_returns}) {
    Router router;
    const Output output = router.receive(broken);
    ASSERT_EQ(output.summary(), "INVITE>11 100>phone");
    EXPECT_TRUE(output[0].text.ends_with("\r\n\r\nv=0"));
  }
}

TEST(Repair, ABrokenCseqIsMendedOrElseRedirectedWithOneRecord) {
  for (const auto& [name, line, first] :
       std::vector<std::array<std::string, 3>>{{"CSeq", "CSeq: 1", "INVITE>11 100>phone"},
                                               {"CSeq", "CSeq: 1 invite", "INVITE>11 100>phone"},
                                               {"CSeq", "CSeq: 1798106299000 INVITE", "380>phone"},
                                               {"CSeq", "", "380>phone"},
                                               {"Call-ID", "", "380>phone"}}) {
    Router router;
    const std::string invite = with_line(Request{}.text(), name, line);
    EXPECT_EQ(router.receive(invite).summary(), first) << name << line;
    router.receive(invite);
    router.wait(5s);
    EXPECT_EQ(router.outcomes.size(), 1) << name << line;
  }
}

TEST(Repair, ARequestWhoseViasLeaveNoRoomForThe380sBodyGetsThe380Alone) {
  Router router;
  const Request invite{.headers = "Via: SIP/2.0/UDP 10.45.0.9;x=" + std::string(65150, 'x') + "\n"};
  EXPECT_EQ(router.receive(invite, flow("10.45.0.7:40000", Transport::tcp)).summary(), "380>phone");
}

TEST(Repair, TheRecordOfARequestWithAHugeHeadHasItsCallback) {
  Router router;
  router.register_phone();
  router.answer(router.receive(router.new_call("tel:112", "X-Pad: " + std::string(20000, 'x') + "\n")).at(0),
                200);
  EXPECT_EQ(router.outcomes.at(0)["callback"].text(), "tel:+4915550100123");
}

TEST(Repair, AnEmergencyRequestThatIsCutOffAnywhereGetsAResponseAndARecord) {
  const std::string whole = Request{.uri = "urn:service:sos", .body = "v=0"}.text();
  Router router;
  for (size_t size = std::string("INVITE urn:service:sos").size(); size < whole.size(); ++size) {
    router.restart();
    const size_t before = router.outcomes.size();
    Output output = router.receive(whole.substr(0, size));
    ASSERT_FALSE(output.empty()) << whole.substr(0, size);
    if (output[0].status() == 0) output = router.wait(3s);
    EXPECT_GE(output.back().status(), 380);
    EXPECT_EQ(router.outcomes.size(), before + 1);
  }
}

TEST(Repair, ACancelWithOneWrongFieldReachesItsCall) {
  const Request cancel = Request{}.as("CANCEL");
  for (const std::string& wrong : {with_line(cancel.text(), "CSeq", "CSeq: 2 CANCEL"),
                                   with_line(cancel.text(), "CSeq", "CSeq: 1 INVITE"),
                                   replaced(cancel.text(), "z9hG4bK-1", "z9hG4bK-2")}) {
    Router router;
    const Sent second = router.answer(router.receive(Request{}).at(0), 503).at(1);
    router.answer(second, 180);
    EXPECT_EQ(router.receive(wrong, flow("10.45.0.8")).only("200").summary(), "");
    EXPECT_EQ(router.receive(wrong).summary(), "200>phone CANCEL>12");
  }
}

TEST(Repair, AByeWithOurTokenAndNoToTagReachesItsCall) {
  for (const std::string& changes : {std::string("{}"), as_ecscf()}) {
    Router router(changes);
    const Request invite{.uri = "urn:service:sos"};
    const Sent sent = router.receive(invite).at(0);
    Request bye = in_dialog(invite, router.answer(sent, 200).at(0), "BYE");
    bye.to = "<urn:service:sos>";
    const Sent passed = router.receive(bye).at(0);
    EXPECT_TRUE(passed.start_line().starts_with("BYE") && passed.flow == sent.flow);
  }
}

TEST(Repair, ACellOfNoCountryIsUnknownAndNotAbroad) {
  for (const std::string id : {"0000000000000000", "1230100A10B2C301", "6440100A10B2C301"}) {
    Router router;
    router.register_phone();
    EXPECT_EQ(router.receive(router.new_call("tel:112", cell(id))).summary(), "INVITE>11 100>phone") << id;
  }
  for (const std::string id :
       {"2080100A10B2C301", "0010100A10B2C301", "9010100A10B2C301", "1230100A10B2C301"}) {
    Router router(R"({"lists": {"lab": {"networks": ["123"], "entries": [{"number": "119"}]}}})");
    router.register_phone();
    EXPECT_EQ(router.receive(router.new_call("tel:112", cell(id))).summary(), "380>phone") << id;
  }
}

TEST(Repair, ARequestThatOurHeadersWouldMakeUnreadableIsRedirected) {
  for (const auto& [count, summary] : {std::pair{980, "INVITE>11 100>phone"}, {1010, "380>phone"}}) {
    Request invite;
    for (int line = 0; line < count; ++line) invite.headers += "X: y\n";
    EXPECT_EQ(Router().receive(invite).summary(), summary);
  }
}

TEST(Repair, AFinalResponseThatCannotBeReadEndsItsAttempt) {
  std::string tall;
  for (size_t line = 0; line < sip::max_lines; ++line) tall += "m: <sip:a@b>\r\n";
  const std::string wide = "X: " + std::string(70000, 'x') + "\r\n";
  const std::string members = R"({"members": [{"uri": "sip:10.60.0.11;transport=tcp", "priority": 1},
                                              {"uri": "sip:10.60.0.12", "priority": 2}]})";
  for (const std::string& config : {R"({"pools": {"ecscf": )" + members + "}}",
                                    as_ecscf(R"({"pools": {"psap-default": )" + members + "}}")}) {
    for (const auto& [part, by] :
         std::vector<std::pair<std::string, std::string>>{{"From:", tall + "From:"},
                                                          {"Content-Length", tall + "Content-Length"},
                                                          {"From:", wide + "From:"},
                                                          {"Content-Length", wide + "Content-Length"},
                                                          {"CSeq", "X"}}) {
      Router router(config, {64, 4, 64}, 3);
      for (const auto& [status, expected] : {std::pair(183, ""), {200, "INVITE>12"}, {486, "INVITE>12"}}) {
        SCOPED_TRACE(std::to_string(status) + part + by.substr(0, 9));
        const Sent invite = router.call_from_another_phone("urn:service:sos");
        router.answer(invite, 180);
        // The stream thread passes on no more than this.
        const std::string response =
            replaced(response_to(invite, status), part, by).substr(0, sip::max_message_size);
        const Output next = router.receive(response, invite.flow);
        ASSERT_EQ(next.summary(), expected);
        if (status == 183) continue;
        router.answer(next.at(0), 200);
        EXPECT_EQ(router.outcomes.back()["attempts"].items().at(0)["result"].text(), "garbled");
      }
      EXPECT_EQ(router.count(Counter::dropped_unparsable), 3);
    }
  }
}

TEST(Repair, AResponseThatOurHeadersWouldMakeTooLargeGoesWithoutThem) {
  for (const int status : {200, 486}) {
    Router router(
        as_ecscf(R"({"pools": {"psap-default": {"members": [{"uri": "sip:10.60.0.12;transport=tcp"}]}}})"));
    const Sent invite = router.receive(from_pcscf()).at(0);
    const size_t head = response_to(invite, status, "", std::string(60000, 'x')).size() - 60000;
    const std::string body(sip::max_message_size - head, 'x');
    const Output relayed = router.answer(invite, status, "", body).only(std::to_string(status));
    ASSERT_EQ(relayed.size(), 1U);
    EXPECT_EQ(relayed[0].body(), body);
  }
}

}  // namespace
}  // namespace sos::test::repair
