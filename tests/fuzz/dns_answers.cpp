// A DNS server's answer, given to every question about a name; and names.json.
#include <map>

#include "dataplane/services/dns/names_file.h"
#include "tests/fuzz/target.h"
#include "tests/harness/dns_message.h"

namespace sos::fuzz {
namespace {

void run_dns_answers(std::string_view input) {
  const Exact message(input);
  std::map<dns::Question, std::optional<dns::Answer>> answers;
  const auto source = [&](const dns::Question& question) {
    const auto [entry, is_new] = answers.try_emplace(question);
    if (is_new) entry->second = dns::read_answer(question, message.view());
    return entry->second ? &*entry->second : nullptr;
  };
  dns::SavedName name{dns::locate({"psap", 0, inet::Transport::udp, false}, {true, true, true}, source)};
  require(name.targets.size() <= routing::most_name_targets && answers.size() < 500, "a lookup is bounded");
  for (const auto& [question, answer] : answers) {
    if (answer) name.answers[question] = *answer;
  }
  const auto saved = dns::read_names(dns::write_names({{"any/0/psap", name}}));
  require(saved && saved->at("any/0/psap").targets == name.targets &&
              saved->at("any/0/psap").answers == name.answers,
          "its result can be saved");
  dns::read_names(message.view());
}

Texts dns_seeds() {
  using test::dns_name, test::dns_record, test::dns_word;
  return {
      test::dns_message(
          {dns_record("psap", 35, 9,
                      dns_word(1) + dns_word(1) + std::string("\1s\7SIP+D2T\0", 11) + dns_name("s")),
           dns_record("s", 33, 9, dns_word(1) + dns_word(1) + dns_word(5060) + dns_name("c")),
           dns_record("c", 5, 1, dns_name("h")), dns_record("h", 1, 9, "\12\1\1\1"),
           dns_record("h", 28, 9, "0123456789abcdef")}),
      R"({"version": 1, "names": {"udp/0/a": {"srv": true, "targets": [{"address": "::1", "port": 1}]}}})"};
}

}  // namespace

const Target dns_answers{"dns_answers", run_dns_answers, dns_seeds};

}  // namespace sos::fuzz
