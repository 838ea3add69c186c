#include <gtest/gtest.h>

#include <map>
#include <set>

#include "dataplane/services/dns/names_file.h"
#include "tests/harness/dns_message.h"

namespace sos::test {
namespace {

using namespace std::chrono_literals;
using dns::Type;

std::optional<dns::Answer> answer_with(Type type, const Texts& records) {
  return dns::read_answer(dns::Question::of("PSAP.example.", type), dns_message(records));
}

TEST(DnsAnswer, TheShortestTtlOfAChainCountsAndOnlyItsEndGivesAddresses) {
  const dns::Answer answer =
      answer_with(Type::a, {dns_record("b.example", 1, 3600, std::string("\12\0\0\2", 4)),
                            dns_record("Psap.Example", 5, 600, dns_name("a.example")),
                            dns_record("a.example", 5, 1, dns_name("B.example")),
                            dns_record("other.example", 1, 60, "\12\1\1\3")})
          .value_or(dns::Answer{});
  ASSERT_EQ(answer.addresses.size(), 1U);
  EXPECT_EQ(answer.addresses[0].to_string(), "10.0.0.2");
  EXPECT_EQ(answer.lifetime, 1s);
}

TEST(DnsAnswer, OneThatLoopsOrIsCutShortIsNoneAndAHugeOneIsShortened) {
  EXPECT_FALSE(answer_with(Type::a, {dns_record("psap.example", 5, 9, dns_name("a.example")),
                                     dns_record("a.example", 5, 9, dns_name("psap.example"))}));
  Texts records;
  for (size_t n = 1; n < 1500; ++n)
    records.push_back(
        dns_record("psap.example", 33, 9, dns_word(1500 - n) + dns_word(0) + dns_word(5060) + dns_name("h")));
  const dns::Answer huge = answer_with(Type::srv, records).value_or(dns::Answer{});
  ASSERT_TRUE(huge.is_shortened && huge.services.size() == 32);
  EXPECT_EQ(huge.services.front().priority, 1U);
  const std::string whole = dns_message({records[0]});
  for (size_t size = 0; size < whole.size(); ++size)
    EXPECT_FALSE(dns::read_answer({"psap.example", Type::srv}, whole.substr(0, size)));
}

TEST(DnsAnswer, OnlyNaptrRecordsForOurTransportsCount) {
  const auto naptr = [](size_t order, const std::string& texts) {
    return dns_record("psap.example", 35, 9,
                      dns_word(order) + dns_word(0) + texts + dns_name("next.example"));
  };
  using namespace std::string_literals;
  const dns::Answer answer =
      answer_with(Type::naptr, {naptr(3, "\1s\7SIP+D2U\0"s), naptr(1, "\1s\7SIP+D2S\0"s),
                                naptr(1, "\1u\7SIP+D2U\1!"s), naptr(2, "\1S\10sips+d2t\0"s)})
          .value_or(dns::Answer{});
  ASSERT_EQ(answer.services.size(), 2U);
  EXPECT_TRUE(answer.services[0].transport == inet::Transport::tls &&
              answer.services[1].transport == inet::Transport::udp);
}

struct DnsLocation : testing::Test {
  void host(const std::string& name, const std::string& text) {
    const inet::Address address = inet::Address::parse(text).value_or(inet::Address{});
    zone[{name, address.is_v4() ? Type::a : Type::aaaa}].addresses.push_back(address);
  }
  // Each as "transport:address:port/priority/weight".
  Texts targets(const char* uri, const dns::Transports& usable = {true, true, false}) {
    const auto answers = [&](const dns::Question& question) {
      return failing.contains(question.type) ? nullptr : &zone[question];
    };
    const dns::Targets found =
        dns::locate(routing::NameQuery::of(sip::parse_uri(uri).value_or(sip::Uri{})), usable, answers);
    Texts all;
    for (const routing::NameTarget& target : found)
      all.push_back(std::string(name(target.transport)) + ":" + target.endpoint.to_string() + "/" +
                    std::to_string(target.priority) + "/" + std::to_string(target.weight));
    return all;
  }

  std::map<dns::Question, dns::Answer> zone;
  std::set<Type> failing;
};

TEST_F(DnsLocation, GoesByNaptrThenBySrvAndThenByTheHostItself) {
  host("psap", "10.0.0.9");
  host("a", "10.0.0.1");
  host("b", "10.0.0.2");
  host("b", "fd00::2");
  EXPECT_EQ(targets("sip:psap"), Texts{"udp:10.0.0.9:5060/0/1024"});
  zone[{"_sip._tcp.psap", Type::srv}].services = {{"a", 10, 0, 5070}, {"b", 20, 4, 5060}};
  EXPECT_EQ(targets("sip:psap"),
            (Texts{"tcp:10.0.0.1:5070/0/1", "tcp:10.0.0.2:5060/1/2048", "tcp:[fd00::2]:5060/1/2048"}));
  EXPECT_EQ(targets("sip:psap", {true, false, false}), Texts{"udp:10.0.0.9:5060/0/1024"});
  zone[{"psap", Type::naptr}].services = {{.host = "secure", .transport = inet::Transport::tls},
                                          {.host = "plain"}};
  zone[{"secure", Type::srv}].services = {{"a", 0, 1, 5061}};
  zone[{"plain", Type::srv}].services = {{"a", 0, 1, 5060}, {"psap", 0, 1, 5080}};
  EXPECT_EQ(targets("sip:psap"), (Texts{"udp:10.0.0.1:5060/0/1024", "udp:10.0.0.9:5080/0/1024"}));
  EXPECT_EQ(targets("sip:psap", {true, true, true}),
            (Texts{"tls:10.0.0.1:5061/0/1024", "udp:10.0.0.1:5060/1/1024", "udp:10.0.0.9:5080/1/1024"}));
  EXPECT_EQ(targets("sips:psap"), Texts{"tls:10.0.0.1:5061/0/1024"});
  EXPECT_EQ(targets("sip:psap;transport=udp"), Texts{"udp:10.0.0.9:5060/0/1024"});
  EXPECT_EQ(targets("sip:psap:5090"), Texts{"udp:10.0.0.9:5090/0/1024"});
}

TEST_F(DnsLocation, ADotRulesOutOnlyItsOwnTransport) {
  host("psap", "10.0.0.9");
  zone[{"_sip._tcp.psap", Type::srv}].services = {{"", 0, 0, 0}};
  EXPECT_EQ(targets("sip:psap"), Texts{"udp:10.0.0.9:5060/0/1024"});
  EXPECT_EQ(targets("sip:psap;transport=tcp"), Texts{});
  zone[{"_sip._udp.psap", Type::srv}].services = {{"", 0, 0, 0}};
  EXPECT_EQ(targets("sip:psap"), Texts{});
}

TEST_F(DnsLocation, AQuestionWithoutAnAnswerDoesNotStopTheOthers) {
  host("a", "fd00::1");
  zone[{"_sip._udp.psap", Type::srv}].services = {{"a", 0, 2, 5060}};
  failing = {Type::naptr, Type::a};
  EXPECT_EQ(targets("sip:psap"), Texts{"udp:[fd00::1]:5060/0/2048"});
}

TEST(NamesFile, ThatOfRelease010ServesUrisWithAndWithoutATransport) {
  const dns::SavedNames names =
      dns::read_names(R"({"version": 1, "names": {"tls/0/psap": {"srv": true, "route": true,
      "targets": [{"address": "10.0.0.1", "port": 5061, "priority": 7, "weight": 3}]}}})")
          .value_or(dns::SavedNames{});
  const dns::SavedNames again = dns::read_names(dns::write_names(names)).value_or(dns::SavedNames{});
  ASSERT_EQ(again.size(), 2U);
  for (const char* uri : {"sips:psap", "sip:psap;transport=tls"}) {
    const auto query = routing::NameQuery::of(sip::parse_uri(uri).value_or(sip::Uri{}));
    const dns::SavedName& saved = again.at(std::string(query.key().view()));
    ASSERT_TRUE(saved.is_for_route && saved.targets.size() == 1);
    EXPECT_TRUE(saved.targets[0].transport == inet::Transport::tls && saved.targets[0].weight == 3);
    const dns::Targets without_dns = dns::locate(query, {}, [&](const dns::Question& question) {
      return saved.answers.contains(question) ? &saved.answers.at(question) : nullptr;
    });
    EXPECT_TRUE(without_dns.size() == 1 && without_dns[0].endpoint == saved.targets[0].endpoint);
  }
  EXPECT_FALSE(dns::read_names(R"({"version": 3, "names": {}})"));
}

}  // namespace
}  // namespace sos::test
