#include "parsers/sip/envelope.h"

#include "parsers/sip/name_address.h"
#include "parsers/sip/network.h"
#include "tests/harness/sip_text.h"

#include <gtest/gtest.h>

namespace sos::test {
namespace {

using sip::Fault;
using sip::HeaderId;

Texts values_of(const sip::Message& parsed, HeaderId id) {
  Texts all;
  auto values = parsed.values(id);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) all.emplace_back(value);
  return all;
}

TEST(SipMessage, DecodesTheExampleInviteIntoViews) {
  const std::string text = contents_of("deploy/examples/invite-112.sip");
  sip::Message parsed;
  ASSERT_EQ(parsed.parse(text), Fault::none);
  sip::Envelope envelope;
  ASSERT_EQ(read_envelope(parsed, envelope), sip::EnvelopeFault::none);
  EXPECT_EQ(parsed.method(), sip::Method::invite);
  EXPECT_EQ(envelope.via.branch, "z9hG4bK3f1c09a77e");
  EXPECT_EQ(envelope.via.host, "10.45.0.7");
  EXPECT_EQ(envelope.via.rport, ";rport");
  EXPECT_EQ(envelope.call_id, "5b0e7c1a9d4f42c6@10.45.0.7");
  EXPECT_EQ(sip::tag_of(parsed.first(HeaderId::from)), "8c1d52e0");
  EXPECT_EQ(parsed.headers().size(), 16);
  EXPECT_EQ(parsed.body().data(), text.data() + text.size() - 227);
  EXPECT_TRUE(parsed.is_regular());
}

TEST(SipMessage, EveryPrefixIsIncompleteAndNoneIsMalformed) {
  const std::string text = contents_of("deploy/examples/invite-112.sip");
  sip::Message parsed;
  for (size_t size = 0; size < text.size(); ++size) {
    const std::vector<char> exact(text.data(), text.data() + size);
    EXPECT_TRUE(sip::is_incomplete(parsed.parse({exact.data(), size}))) << size;
  }
}

TEST(SipMessage, NamesWhatIsMalformed) {
  const std::vector<std::pair<std::string, Fault>> cases{
      {"GET / HTTP/1.1\r\n\r\n", Fault::start_line},
      {"SIP/2.0 99 Low\r\n\r\n", Fault::start_line},
      {"SIP/2.0 2000 Long\r\n\r\n", Fault::start_line},
      {"INVITE sip:a@b SIP/3.0\r\n\r\n", Fault::version},
      {"INVITE sip:a@b; lr SIP/2.0\r\n\r\n", Fault::request_uri},
      {"INVITE sip:a-rather-long-name@example.net\x01 SIP/2.0\r\n\r\n", Fault::request_uri},
      {"INVITE SIP/2.0\r\n\r\n", Fault::request_uri},
      {"INVITE sip:a@b SIP/2.0\r\nl: -1\r\n\r\n", Fault::content_length},
      {"INVITE sip:a@b SIP/2.0\r\nl: 99999999999999999999\r\n\r\n", Fault::content_length},
      {"INVITE sip:a@b SIP/2.0\r\nl: 1\r\nl: 2\r\n\r\nab", Fault::content_length},
      {message("INVITE sip:a@b SIP/2.0\n", std::string(65536, 'x')), Fault::too_large},
  };
  sip::Message parsed;
  for (const auto& [text, fault] : cases) EXPECT_EQ(parsed.parse(text), fault) << text.substr(0, 80);
}

TEST(SipMessage, TakesAThousandHeadersAndNoMoreThanItsLimit) {
  std::string head = "INVITE sip:a@b SIP/2.0\n";
  for (int i = 0; i < 1000; ++i) head += "X: y\n";
  sip::Message parsed;
  EXPECT_EQ(parsed.parse(message(head)), Fault::none);
  EXPECT_EQ(parsed.headers().size(), 1001);
  for (int i = 0; i < 100; ++i) head += "X: y\n";
  EXPECT_EQ(parsed.parse(message(head)), Fault::too_many_lines);
}

TEST(SipMessage, ReadsCompactFoldedAndJoinedHeaders) {
  const std::string text = message(
      "OPTIONS sip:a@b SIP/2.0\nv: SIP / 2.0 / UDP\n  host : 5070 ; BRANCH = x , SIP/2.0/TCP other\nI : id\n"
      "ROUTE: \"a, b\" <sip:one;x=1,2>,\n\t<sip:two>\nno colon here\nroute:\nRoute: ,<sip:three>\n");
  sip::Message parsed;
  ASSERT_EQ(parsed.parse(text), Fault::none);
  const sip::Via via = sip::parse_via(parsed.first(HeaderId::via)).value_or(sip::Via{});
  EXPECT_EQ(via.host, "host");
  EXPECT_EQ(via.port, 5070);
  EXPECT_EQ(via.branch, "x");
  EXPECT_EQ(parsed.first(HeaderId::call_id), "id");
  EXPECT_EQ(values_of(parsed, HeaderId::route),
            (Texts{"\"a, b\" <sip:one;x=1,2>", "<sip:two>", "<sip:three>"}));
}

TEST(SipMessage, KnowsEachHeaderInAnyCaseAndNoNearMiss) {
  sip::Message parsed;
  for (size_t id = 1; id < sip::header_names.size(); ++id) {
    std::string upper(sip::header_names.at(id).full);
    for (char& c : upper) c = static_cast<char>(std::toupper(c));
    std::string near_miss = upper + "x";
    if (upper.size() > 2) (near_miss = upper)[1] = '_';
    for (const std::string& body :
         {std::string(), std::string(40, 'x')}) {  // the careful path, and the fast one
      const std::string text =
          "OPTIONS sip:a SIP/2.0\r\n" + near_miss + ":0\r\n" + upper + ":0\r\n\r\n" + body;
      parsed.parse(text);
      EXPECT_EQ(parsed.headers()[0].id, HeaderId::other) << near_miss;
      EXPECT_EQ(static_cast<size_t>(parsed.headers()[1].id), id) << upper;
    }
  }
}

TEST(SipMessage, TheTagOfAToWithoutBracketsBelongsToTheHeader) {
  EXPECT_EQ(sip::tag_of("urn:service:sos;tag=x"), "x");
  EXPECT_EQ(sip::uri_text_of("urn:service:sos;tag=x"), "urn:service:sos");
  EXPECT_EQ(sip::tag_of("<sip:a@b;tag=inner>"), "");
  EXPECT_EQ(sip::tag_of(R"("a \" <;tag=no>" <sip:a@b> ; TAG = yes)"), "yes");
  EXPECT_EQ(sip::tag_of("\"never closed <sip:a@b>;tag=x"), "");
}

TEST(CellId, TheLengthGivesTheLayout) {
  const std::vector<std::tuple<std::string, std::string, uint32_t, uint64_t>> cases{
      {"262010A100B2C", "262-01", 0xA10, 0xB2C},
      {"3104100A100B2C", "310-410", 0xA10, 0xB2C},
      {"262010A100B2C301", "262-01", 0xA10, 0xB2C301},
      {"3104100a100b2c301", "310-410", 0xA10, 0xB2C301},
      {"26201120A100B2C301", "262-01", 0x120A10, 0xB2C301},
      {"310010120A100B2C301", "310-010", 0x120A10, 0xB2C301},
      {"26201120A10FF0B2C301", "262-01", 0x120A10, 0xFF0B2C301},
      {"310410120A10FF0B2C301", "310-410", 0x120A10, 0xFF0B2C301}};
  for (const auto& [text, network, area, id] : cases) {
    const sip::Cell parsed = sip::parse_cell_id(text).value_or(sip::Cell{});
    EXPECT_EQ(std::tuple(parsed.network.to_string(), parsed.area, parsed.id), std::tuple(network, area, id))
        << text;
  }
  for (const char* unknown : {"", "262010A100B2", "262010A100B2C30", "310410120A10FF0B2C3011",
                              "26A010A100B2C301", "262010A100B2C30G"}) {
    EXPECT_FALSE(sip::parse_cell_id(unknown)) << unknown;
  }
}

// RFC 5118's archive has bare LFs, wrong lengths, and two messages without their empty line.
std::string normalised(const std::string& text) {
  const size_t split = text.find("\n\n");
  std::string head = text.substr(0, split == std::string::npos ? split : split + 1);
  if (const size_t length = head.find("Content-Length"); length != std::string::npos)
    head.erase(length, head.find('\n', length) + 1 - length);
  return message(head, split == std::string::npos ? "" : text.substr(split + 2));
}

class OtherPeoplesMessages : public testing::TestWithParam<std::string> {};

TEST_P(OtherPeoplesMessages, AllParse) {
  const Texts paths = third_party_files(GetParam());
  if (paths.empty()) GTEST_SKIP() << "needs SOSROUTER_TEST_DATA";
  for (const std::string& path : paths) {
    SCOPED_TRACE(path);
    const std::string text = GetParam() == "rfc5118" ? normalised(contents_of(path)) : contents_of(path);
    for (const sip::Scanner& scanner : sip::scanners()) {
      sip::Message parsed(scanner);
      sip::Envelope envelope;
      EXPECT_EQ(parsed.parse(text), Fault::none);
      EXPECT_EQ(read_envelope(parsed, envelope), sip::EnvelopeFault::none);
      EXPECT_TRUE(sip::parse_uri(sip::uri_text_of(parsed.first(HeaderId::from))));
      EXPECT_TRUE(sip::parse_uri(sip::uri_text_of(parsed.first(HeaderId::to))));
      EXPECT_TRUE(parsed.is_response() || sip::parse_uri(parsed.request_uri()));
    }
  }
}
INSTANTIATE_TEST_SUITE_P(Sip, OtherPeoplesMessages,
                         testing::Values("rfc4475-valid", "rfc5118", "volte-handsets"));

}  // namespace
}  // namespace sos::test
