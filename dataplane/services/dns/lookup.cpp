#include "dataplane/services/dns/lookup.h"

#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>
#include <resolv.h>

#include <algorithm>
#include <array>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "system/sockets.h"

namespace sos::dns {
namespace {

constexpr size_t most_targets = 32;

class LookupBatch {
 public:
  explicit LookupBatch(const std::vector<inet::Endpoint>& servers) {
    ares_options options{
        .flags = ARES_FLAG_NOSEARCH | ARES_FLAG_EDNS, .timeout = 500, .tries = 2, .ednspsz = 1232};
    ares_channel channel = nullptr;
    if (ares_init_options(&channel, &options,
                          ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_EDNSPSZ) !=
        ARES_SUCCESS)
      return;
    channel_.reset(channel);
    std::string list;
    for (const inet::Endpoint& server : servers) list += (list.empty() ? "" : ",") + server.to_string();
    if (!list.empty()) ares_set_servers_ports_csv(channel, list.c_str());
  }

  void ask(const routing::NameQuery& query, Answer& answer) {
    if (!channel_) return;
    const uint16_t port = query.port != 0 ? query.port : inet::default_port(query.transport);
    Question& question = questions_.emplace_back(
        Question{this, &answer, std::string(query.host), {.endpoint = {.port = port}}});
    if (query.port != 0) return ask_addresses(question);
    constexpr std::array services{"_sip._udp.", "_sip._tcp.", "_sips._tcp."};
    ares_query(channel_.get(), (services.at(static_cast<size_t>(query.transport)) + question.host).c_str(),
               ns_c_in, ns_t_srv, on_srv, &question);
  }

  void wait() {
    timeval span{};
    while (channel_ && ares_timeout(channel_.get(), nullptr, &span) != nullptr) {
      std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
      const auto wanted =
          static_cast<unsigned>(ares_getsock(channel_.get(), sockets.data(), ARES_GETSOCK_MAXNUM));
      std::vector<pollfd> watched;
      for (size_t i = 0; i < sockets.size(); ++i) {
        const int events =
            ((wanted >> i & 1) != 0 ? POLLIN : 0) | ((wanted >> (i + sockets.size()) & 1) != 0 ? POLLOUT : 0);
        if (events != 0) watched.push_back({sockets.at(i), static_cast<short>(events), 0});
      }
      poll(watched.data(), watched.size(), static_cast<int>(span.tv_sec * 1000 + span.tv_usec / 1000 + 1));
      for (const pollfd& socket : watched) {
        ares_process_fd(channel_.get(), (socket.revents & ~POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD,
                        (socket.revents & POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD);
      }
      if (watched.empty()) ares_process_fd(channel_.get(), ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    }
  }

 private:
  struct Question {
    LookupBatch* batch;
    Answer* answer;
    std::string host;
    routing::NameTarget target;  // all but the address
  };

  void ask_addresses(Question& question) {
    const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC};
    ares_getaddrinfo(channel_.get(), question.host.c_str(), nullptr, &hints, on_addresses, &question);
  }

  static void on_addresses(void* context, int status, int /*timeouts*/, ares_addrinfo* result) {
    const std::unique_ptr<ares_addrinfo, decltype(&ares_freeaddrinfo)> owner(result, ares_freeaddrinfo);
    Question& question = *static_cast<Question*>(context);
    Answer& answer = *question.answer;
    if (status != ARES_SUCCESS) {
      answer.error = ares_strerror(status);
      if (status != ARES_ENOTFOUND && status != ARES_ENODATA) answer.incomplete = true;
      return;
    }
    for (const ares_addrinfo_node* node = result->nodes; node != nullptr; node = node->ai_next) {
      question.target.endpoint.address = system::endpoint_of(node->ai_addr).address;
      if (question.target.endpoint.address.is_unicast()) answer.targets.push_back(question.target);
      answer.lifetime = std::min(answer.lifetime, std::chrono::seconds(node->ai_ttl));
    }
  }

  // c-ares 1.18 does not give an SRV record's TTL, so glibc reads the message.
  static void on_srv(void* context, int status, int /*timeouts*/, unsigned char* bytes, int size) {
    Question& question = *static_cast<Question*>(context);
    Answer& answer = *question.answer;
    if (status == ARES_EDESTRUCTION) return;
    answer.srv_failed = status != ARES_SUCCESS && status != ARES_ENOTFOUND && status != ARES_ENODATA;
    ns_msg message{};
    const int records = status == ARES_SUCCESS && ns_initparse(bytes, size, &message) == 0
                            ? ns_msg_count(message, ns_s_an)
                            : 0;
    for (int i = 0; i < records; ++i) {
      ns_rr record{};
      std::array<char, NS_MAXDNAME> host{};
      if (ns_parserr(&message, ns_s_an, i, &record) != 0 || record.type != ns_t_srv || record.rdlength < 7 ||
          dn_expand(bytes, bytes + size, record.rdata + 6, host.data(), host.size()) < 0) {
        continue;
      }
      const auto field = [&](size_t at) { return static_cast<uint16_t>(ns_get16(record.rdata + at)); };
      answer.from_srv = true;
      answer.lifetime = std::min(answer.lifetime, std::chrono::seconds(record.ttl));
      if (host[0] == '\0') continue;  // "." says that there is no such service
      const routing::NameTarget target{{.port = field(4)}, field(0), std::max<uint16_t>(field(2), 1)};
      question.batch->ask_addresses(
          question.batch->questions_.emplace_back(Question{question.batch, &answer, host.data(), target}));
    }
    if (!answer.from_srv) question.batch->ask_addresses(question);
  }

  std::list<Question> questions_;
  std::unique_ptr<ares_channeldata, decltype(&ares_destroy)> channel_{nullptr, ares_destroy};
};

}  // namespace

std::map<std::string, Answer> look_up(const std::vector<std::string>& keys,
                                      const std::vector<inet::Endpoint>& servers) {
  std::map<std::string, Answer> answers;
  if (keys.empty()) return answers;
  LookupBatch batch(servers);
  for (const std::string& key : keys) {
    const auto query = routing::NameQuery::from_key(key);
    if (query && !answers.contains(key)) batch.ask(*query, answers[key]);
  }
  batch.wait();
  // In a fixed order, so that a server which rotates its records does not seem to change them.
  for (auto& [key, answer] : answers) {
    auto& targets = answer.targets;
    const auto order = [](const routing::NameTarget& t) {
      return std::tuple(t.priority, t.endpoint.to_string());
    };
    std::sort(targets.begin(), targets.end(),
              [&](const auto& a, const auto& b) { return order(a) < order(b); });
    targets.erase(std::unique(targets.begin(), targets.end()), targets.end());
    if (targets.size() > most_targets) targets.resize(most_targets);
  }
  return answers;
}

}  // namespace sos::dns
