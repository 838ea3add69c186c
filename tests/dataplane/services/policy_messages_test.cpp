// What goes to the PCRF or PCF, and what is made of its messages. tests/e2e/test_policy.py has real peers.
#include <gtest/gtest.h>

#include "dataplane/services/policy/media.h"
#include "dataplane/services/policy/n5_client.h"
#include "dataplane/services/policy/n5_messages.h"
#include "dataplane/services/policy/rx_messages.h"
#include "parsers/json/value.h"
#include "system/http.h"
#include "tests/harness/sip_text.h"

namespace sos::test {
namespace {

using output::PolicyStep;
using Status = sos::policy::Component::Status;
using namespace std::string_literals;

constexpr std::string_view phones_sdp =
    "v=0\r\nc=IN IP4 10.45.0.7\r\nm=audio 4000 RTP/AVP 96\r\nb=AS:41\r\nb=RR:1800\r\nb=RS:600\r\na=rtpmap:96 "
    "AMR-WB/16000\r\n"
    "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:secret\r\nm=video 4002 RTP/AVP "
    "99\r\na=sendonly\r\na=rtcp-mux\r\nm=text 4004 RTP/AVP 98\r\n";
constexpr std::string_view psaps_sdp =
    "v=0\nc=IN IP4 10.60.0.61\nm=audio 5000 RTP/AVP 96\nb=AS:30\na=rtcp:5555\nm=video 5002 RTP/AVP "
    "99\na=rtcp-mux\nm=text 0 RTP/AVP 98\n";

output::PolicyRequest opening(const char* phone = "10.45.0.7") {
  return {.phone_offered = true,
          .session = {7, uint64_t{5} << 32},
          .phone = inet::Address::parse(phone).value(),
          .offer = phones_sdp,
          .answer = psaps_sdp};
}

TEST(PolicyMedia, EachLineOfOfferAndAnswerIsAComponent) {
  const auto components = sos::policy::components_of(opening());
  ASSERT_EQ(components.size(), 3U);
  const auto& voice = components[0];
  EXPECT_TRUE(voice.uplink == 30000U && voice.downlink == 41000U && voice.receiver_reports == 1800U &&
              voice.sender_reports == 600U);
  EXPECT_EQ(voice.streams.at(0).filters, (Texts{"permit out 17 from 10.60.0.61 to 10.45.0.7 4000",
                                                "permit in 17 from 10.45.0.7 to 10.60.0.61 5000"}));
  EXPECT_EQ(voice.streams.at(1).filters, (Texts{"permit out 17 from 10.60.0.61 to 10.45.0.7 4001",
                                                "permit in 17 from 10.45.0.7 to 10.60.0.61 5555"}));
  EXPECT_EQ(voice.codecs, (Texts{"uplink\noffer\nm=audio 4000 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\n",
                                 "downlink\nanswer\nm=audio 5000 RTP/AVP 96\r\n"}));
  EXPECT_TRUE(components[1].status == Status::uplink && components[1].streams.size() == 1);
  EXPECT_EQ(components[2].status, Status::removed);
}

TEST(PolicyMedia, AFilterNamesOnlyThePhonesOwnAddress) {
  output::PolicyRequest request = opening("fd45::7");
  request.answer = "";
  EXPECT_EQ(sos::policy::components_of(request).at(0).streams.at(0).filters,
            Texts{"permit out 17 from any to fd45::7 4000"});
}

const config::Rx rx_settings{"pcscf.example.net", "example.net", "example.net"};

diameter::Writer of_session() {
  return diameter::Writer().add({263}, "pcscf.example.net;0;7;5").add({264}, "pcrf");
}

template <class Read>
auto read_avps(const diameter::Writer& writer, Read read) {
  const std::string message = writer.message({});
  return read(diameter::Avps::read(std::string_view(message).substr(diameter::header_size)).value());
}

std::optional<sos::policy::Event> rx_answer(const diameter::Writer& writer) {
  return read_avps(
      writer, [](const auto& avps) { return sos::policy::rx::read_answer(rx_settings, opening(), avps); });
}

sos::policy::Event rx_request(uint32_t command, const diameter::Writer& writer) {
  return read_avps(
             writer,
             [&](const auto& avps) { return sos::policy::rx::read_request(rx_settings, command, avps); })
      .value();
}

TEST(RxMessages, OnlyOneResultRefusesTheMedia) {
  for (const auto& [code, step] : {std::pair(5063U, PolicyStep::refused),
                                   {5065U, PolicyStep::rejected},
                                   {5068U, PolicyStep::unreachable}})
    EXPECT_EQ(rx_answer(of_session().add({297}, diameter::Writer().add({298}, code))).value().head.step, step)
        << code;
  EXPECT_EQ(rx_answer(diameter::Writer().add({268}, 3002U)).value().head.step, PolicyStep::unreachable);
  EXPECT_FALSE(rx_answer(of_session()));
  EXPECT_FALSE(rx_answer(diameter::Writer().add({263}, "pcscf.example.net;0;8;5").add({268}, 2001U)));
}

TEST(RxMessages, AnImeiMayBeTextOrPacked) {
  for (const std::string& value : {"3534900698733190"s, "\x53\x43\x09\x60\x89\x37\x13\x09"s}) {
    const auto equipment = diameter::Writer().add({459}, 0U).add({460}, value);
    EXPECT_EQ(rx_answer(of_session().add({268}, 2001U).add({458}, equipment)).value().imei,
              "3534900698733190");
  }
}

TEST(RxMessages, TheCellOfEitherRadio) {
  const auto cell_in = [](const std::string& info) {
    return rx_request(258, of_session().add({22, 10415}, info)).cell;
  };
  EXPECT_EQ(cell_in("\x82\x62\xf2\x10\x0a\x10\x62\xf2\x10\x01\x23\x45\x6f"s), "262010A10123456F");
  EXPECT_EQ(cell_in("\x89\x13\x00\x14\x00\x0a\x10\x13\x00\x14\x01\x23\x45\x67\x89"s),
            "310410000A10123456789");
  EXPECT_EQ(cell_in("\x82\x62\xf2"s), "");
}

TEST(RxMessages, AnAbortEndsTheCallUnlessItsCauseSaysOtherwise) {
  for (uint32_t cause = 0; cause < 4; ++cause)
    EXPECT_EQ(rx_request(274, of_session().add({500, 10415}, cause)).head.step,
              cause % 2 == 0 ? PolicyStep::abort : PolicyStep::abort_only);
}

TEST(N5Messages, A403RefusesTheMediaUnlessItHasAnotherCause) {
  const auto step = [](long status, const char* body) {
    return sos::policy::n5::read_answer(opening(), {status, "", body}).value().head.step;
  };
  EXPECT_EQ(step(403, ""), PolicyStep::refused);
  EXPECT_EQ(step(403, R"({"cause": "REQUESTED_SERVICE_NOT_AUTHORIZED"})"), PolicyStep::refused);
  EXPECT_EQ(step(403, R"({"cause": "UNAUTHORIZED_SPONSORED_DATA_CONNECTIVITY"})"), PolicyStep::rejected);
  EXPECT_EQ(step(503, "<html>"), PolicyStep::unreachable);
  EXPECT_FALSE(sos::policy::n5::read_answer(opening(), {201}));
}

TEST(N5Messages, ACallbackNamesItsSessionAndMedia) {
  const char* body =
      R"({"evNotifs": [{"event": "FAILED_RESOURCES_ALLOCATION", "flows": [{"medCompN": 2}]}]})";
  const auto event = sos::policy::n5::read_callback("/sessions/0-7-5/notify", body).value();
  EXPECT_TRUE(event.head.session == opening().session && event.head.step == PolicyStep::allocation_failed &&
              event.head.media == 2);
  for (const char* path :
       {"/sessions/0-7-5/terminate", "/sessions/0-7/notify", "/sessions/0-7-5-/notify", "/"})
    EXPECT_FALSE(sos::policy::n5::read_callback(path, body)) << path;
}

TEST(N5, ALocationMayBeAnyKindOfReference) {
  const std::string asked = "http://[fd60::9]:7777/npcf/v1/app-sessions";
  EXPECT_EQ(system::resolve_url(asked, "app-sessions/1"), asked + "/1");
  EXPECT_EQ(system::resolve_url(asked, "../v1/app-sessions/1"), asked + "/1");
  EXPECT_EQ(system::resolve_url(asked, "/other/1"), "http://[fd60::9]:7777/other/1");
  EXPECT_EQ(system::resolve_url(asked, "//pcf2.example/1"), "http://pcf2.example/1");
  EXPECT_EQ(system::resolve_url(asked, "HTTPS://pcf2.example/1"), "https://pcf2.example/1");
  EXPECT_EQ(system::resolve_url(asked, "http://[broken/1"), "");
}

TEST(PolicyMedia, RtcpMayHaveAnAddressOfItsOwn) {
  output::PolicyRequest request = opening();
  request.answer = "v=0\nc=IN IP4 10.60.0.61\nm=audio 5000 RTP/AVP 96\na=rtcp:7777 IN IP4 10.60.0.53\n";
  const auto streams = sos::policy::components_of(request).at(0).streams;
  EXPECT_EQ(streams.at(0).filters.at(1), "permit in 17 from 10.45.0.7 to 10.60.0.61 5000");
  EXPECT_EQ(streams.at(1).filters, (Texts{"permit out 17 from 10.60.0.53 to 10.45.0.7 4001",
                                          "permit in 17 from 10.45.0.7 to 10.60.0.53 7777"}));
}

TEST(N5Messages, APatchRemovesTheRatesThatAStreamDoesNotHave) {
  output::PolicyRequest request = opening();
  request.offer = request.answer = "v=0\nm=text 4002 RTP/AVP 98\n";
  EXPECT_EQ(sos::policy::n5::request_body({}, request).find("marBwUl"), std::string::npos);
  request.kind = output::PolicyRequest::Kind::update;
  const json::Value patch = json::parse(sos::policy::n5::request_body({}, request)).value();
  const json::Value& component = patch["ascReqData"]["medComponents"]["1"];
  for (const char* rate : {"marBwUl", "marBwDl", "rrBw", "rsBw"})
    EXPECT_TRUE(component.dump().find(rate) != std::string::npos && component[rate].is_null()) << rate;
}

TEST(PolicyMedia, TheLinesThatAFailedReInviteAddedAreRemoved) {
  output::PolicyRequest request = opening();
  request.offer = request.answer = "v=0\nm=audio 4000 RTP/AVP 0\n";
  request.withdrawn_offer = phones_sdp;
  const auto components = sos::policy::components_of(request);
  ASSERT_EQ(components.size(), 3U);
  EXPECT_EQ(components[0].status, Status::enabled);
  EXPECT_TRUE(components[1].number == 2 && components[1].type == sos::policy::Component::Type::video &&
              components[1].status == Status::removed);
}

TEST(N5Messages, A303NamesASessionThatLacksTheMedia) {
  EXPECT_TRUE(sos::policy::n5::read_answer(opening(), {303, "http://pcf/1"}).value().head.existed);
  EXPECT_FALSE(sos::policy::n5::read_answer(opening(), {201, "http://pcf/1"}).value().head.existed);
}

TEST(PolicyMessages, AReportOrAnAbortNamesItsSender) {
  EXPECT_EQ(rx_request(274, of_session()).sender, "pcrf");
  const auto sender = [](const char* path, const char* body) {
    return sos::policy::n5::read_callback(path, body).value().sender;
  };
  EXPECT_EQ(sender("/sessions/0-7-5/terminate", R"({"termCause": "x", "resUri": "http://pcf/1"})"),
            "http://pcf/1");
  EXPECT_EQ(sender("/sessions/0-7-5/notify",
                   R"({"evNotifs": [], "evSubsUri": "http://pcf/1/events-subscription"})"),
            "http://pcf/1");
}

TEST(PolicyMessages, AnAnswerSaysWhetherAnotherServerWasAskedToo) {
  for (const int others : {0, 1}) {
    sos::policy::Question question("");
    question.copies_out = others;
    Counters counters;
    std::optional<bool> said;
    question.settle(
        {}, [&](const sos::policy::Event& event, const auto&) { said = event.head.may_have_copies; },
        counters);
    EXPECT_EQ(said, others == 1);
  }
}

TEST(N5, ASessionThatHasMovedKeepsItsHandle) {
  sos::policy::MovedSessions moved;
  moved.add("http://a/1", "http://b/2");
  moved.add("http://a/1", "http://c/3");
  EXPECT_EQ(moved.url_of("http://a/1"), "http://c/3");
  EXPECT_EQ(moved.handle_of("http://c/3"), "http://a/1");
  moved.erase("http://a/1");
  EXPECT_EQ(moved.handle_of("http://c/3"), "http://c/3");
}

}  // namespace
}  // namespace sos::test
