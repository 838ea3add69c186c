#include "dataplane/services/dns/client.h"

#include <ares.h>
#include <arpa/nameser.h>
#include <event2/event.h>
#include <netdb.h>

#include <algorithm>
#include <utility>

#include "system/log.h"
#include "system/sockets.h"

namespace sos::dns {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// A server that has failed is asked last for this long.
constexpr Duration suspicion = 30s;
constexpr int largest_datagram = 1232;

std::vector<inet::Endpoint> servers_of_resolv_conf() {
  std::vector<inet::Endpoint> endpoints;
  ares_channel channel = nullptr;
  ares_addr_port_node* servers = nullptr;
  if (ares_init(&channel) != ARES_SUCCESS) return endpoints;
  ares_get_servers_ports(channel, &servers);
  for (const ares_addr_port_node* each = servers; each != nullptr; each = each->next) {
    endpoints.push_back({inet::Address::from_bytes(&each->addr, each->family == AF_INET ? 4 : 16),
                         static_cast<uint16_t>(each->udp_port != 0 ? each->udp_port : NS_DEFAULTPORT)});
  }
  ares_free_data(servers);
  ares_destroy(channel);
  return endpoints;
}

}  // namespace

Client::Client(system::EventLoop& loop, std::vector<inet::Endpoint> servers, uint8_t dscp, Counters& counters,
               OnResult on_result)
    : base_(loop.base()),
      dscp_(dscp),
      counters_(counters),
      on_result_(std::move(on_result)),
      schedule_(loop.timer([this] { advance(); })) {
  if (servers.empty()) {
    servers = servers_of_resolv_conf();
    loop.every(5s, [this] { follow_resolv_conf(); });
  }
  use_servers(servers);
}

Client::~Client() = default;

void Client::follow_resolv_conf() {
  const std::vector<inet::Endpoint> listed = servers_of_resolv_conf();
  const auto is_same = [](const inet::Endpoint& endpoint, const Server& server) {
    return endpoint == server.endpoint;
  };
  if (!listed.empty() && !std::equal(listed.begin(), listed.end(), servers_.begin(), servers_.end(), is_same))
    use_servers(listed);
}

// Questions that are under way start again.
void Client::use_servers(const std::vector<inet::Endpoint>& endpoints) {
  servers_.clear();
  for (Exchange& exchange : exchanges_) {
    exchange.asked.clear();
    exchange.copies_out = 0;
  }
  for (const inet::Endpoint& endpoint : endpoints) {
    Server& server = servers_.emplace_back(Server{endpoint});
    if (!open(server.udp, endpoint, ARES_FLAG_IGNTC) || !open(server.tcp, endpoint, ARES_FLAG_USEVC))
      servers_.pop_back();
  }
  schedule_(0ms);
}

bool Client::open(Channel& channel, const inet::Endpoint& server, int flags) {
  channel.base = base_;
  // With NOCHECKRESP a SERVFAIL is reported as such, and not as a server that cannot be reached. A query is
  // not repeated over TCP, so there its one try is longer.
  ares_options options{.flags = flags | ARES_FLAG_EDNS | ARES_FLAG_NOCHECKRESP,
                       .timeout = flags == ARES_FLAG_USEVC ? 2000 : 400,
                       .tries = flags == ARES_FLAG_USEVC ? 1 : 3,
                       .sock_state_cb = watch,
                       .sock_state_cb_data = &channel,
                       .ednspsz = largest_datagram};
  constexpr int given =
      ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB | ARES_OPT_EDNSPSZ;
  ares_channel handle = nullptr;
  if (ares_init_options(&handle, &options, given) != ARES_SUCCESS) return false;
  channel.handle = {handle, ares_destroy};
  const auto mark = [](ares_socket_t socket, int /*type*/, void* self) {
    system::set_dscp(socket, static_cast<Client*>(self)->dscp_);
    return 0;
  };
  ares_set_socket_configure_callback(handle, mark, this);
  return ares_set_servers_ports_csv(handle, server.to_string().c_str()) == ARES_SUCCESS;
}

void Client::watch(void* context, int socket, int readable, int writable) {
  Channel& channel = *static_cast<Channel*>(context);
  channel.sockets.erase(socket);
  if (readable == 0 && writable == 0) return;
  const auto on_ready = [](int ready, short what, void* owner) {
    ares_process_fd(static_cast<Channel*>(owner)->handle.get(),
                    (what & EV_READ) != 0 ? ready : ARES_SOCKET_BAD,
                    (what & EV_WRITE) != 0 ? ready : ARES_SOCKET_BAD);
  };
  const auto what =
      static_cast<short>(EV_PERSIST | (readable != 0 ? EV_READ : 0) | (writable != 0 ? EV_WRITE : 0));
  event* item = event_new(channel.base, socket, what, on_ready, &channel);
  channel.sockets.try_emplace(socket, item, event_free);
  event_add(item, nullptr);
}

// A host that is listed there has only those addresses, as for other programs.
std::optional<Answer> Client::from_hosts_file(const Question& question) const {
  if (servers_.empty() || (question.type != Type::a && question.type != Type::aaaa)) return std::nullopt;
  std::optional<Answer> answer;
  for (const int family : {AF_INET, AF_INET6}) {
    hostent* host = nullptr;
    if (ares_gethostbyname_file(servers_.front().udp.handle.get(), question.host.c_str(), family, &host) !=
        ARES_SUCCESS)
      continue;
    if (!answer) answer = Answer{.lifetime = 5s};
    const auto address = inet::Address::from_bytes(host->h_addr_list[0], static_cast<size_t>(host->h_length));
    if (address.is_v4() == (question.type == Type::a) && address.is_unicast()) answer->addresses = {address};
    ares_free_hostent(host);
  }
  return answer;
}

void Client::ask(const Question& question) {
  Exchange& exchange = exchanges_.emplace_back(Exchange{question});
  if (const auto listed = from_hosts_file(question)) exchange.result = *listed;
  schedule_(0ms);
}

void Client::send_copy(Exchange& exchange, TimePoint now) {
  if (!exchange.asked.empty() && exchange.asked.back()->heard < exchange.asked_at)
    suspect(*exchange.asked.back(), now);
  Server* best = nullptr;
  for (Server& server : servers_) {
    if (std::ranges::count(exchange.asked, &server) == 0 &&
        (best == nullptr || std::max(server.suspect_until, now) < std::max(best->suspect_until, now)))
      best = &server;
  }
  exchange.next_copy = best != nullptr ? now + turn_of_a_server : never;
  if (best == nullptr) return;
  exchange.asked.push_back(best);
  exchange.asked_at = now;
  ++exchange.copies_out;
  send({this, &exchange, best});
}

void Client::send(const Copy& copy) {
  const auto on_done = [](void* context, int status, int /*timeouts*/, unsigned char* bytes, int size) {
    const std::unique_ptr<Copy> done(static_cast<Copy*>(context));
    if (status == ARES_EDESTRUCTION) return;
    done->client->on_reply(*done, status, {reinterpret_cast<char*>(bytes), static_cast<size_t>(size)});
  };
  const Question& question = copy.exchange->question;
  // Unlike ares_search() and ares_getaddrinfo(), this knows no search list.
  ares_query((copy.is_over_tcp ? copy.server->tcp : copy.server->udp).handle.get(), question.host.c_str(),
             ns_c_in, static_cast<int>(question.type), on_done, new Copy(copy));
}

void Client::on_reply(const Copy& copy, int status, std::string_view message) {
  Exchange& exchange = *copy.exchange;
  const TimePoint now = Clock::now();
  if (!message.empty()) {
    copy.server->heard = now;
    copy.server->suspect_until = std::min(copy.server->suspect_until, now);
  }
  // c-ares itself cuts a datagram that is larger than we asked for.
  const bool is_truncated =
      message.size() >= largest_datagram || (message.size() > 2 && (message[2] & 2) != 0);
  if (is_truncated && !copy.is_over_tcp && !exchange.result)
    return send({this, &exchange, copy.server, true});
  --exchange.copies_out;
  schedule_(0ms);
  const bool is_answer = status == ARES_SUCCESS || status == ARES_ENOTFOUND || status == ARES_ENODATA;
  if (exchange.result) return;
  // c-ares reports a code that it does not know as a success.
  const uint8_t code = message.size() > 3 ? static_cast<uint8_t>(message[3]) & 15 : ns_r_servfail;
  const bool is_final = is_answer && (code == ns_r_noerror || code == ns_r_nxdomain);
  if (const auto answer = is_final ? read_answer(exchange.question, message) : std::nullopt) {
    if (answer->is_shortened) counters_.add(Counter::dns_answers_shortened);
    exchange.result = *answer;
    return;
  }
  if (is_answer) counters_.add(Counter::dns_answers_malformed);
  exchange.error = is_answer ? "the answer is malformed, or its CNAMEs form a loop" : ares_strerror(status);
  if (copy.server == exchange.asked.back()) exchange.next_copy = std::min(exchange.next_copy, now);
}

void Client::suspect(Server& server, TimePoint now) {
  if (servers_.size() < 2 || now < server.suspect_until) return;
  counters_.add(Counter::dns_servers_silent);
  if (server.suspect_until <= server.heard)
    log::warning("the DNS server {} does not answer, and is asked last", server.endpoint.to_string());
  server.suspect_until = now + suspicion;
}

void Client::advance() {
  const TimePoint now = Clock::now();
  for (const Server& server : servers_) {
    for (const Channel* channel : {&server.udp, &server.tcp})
      ares_process_fd(channel->handle.get(), ARES_SOCKET_BAD, ARES_SOCKET_BAD);
  }
  for (Exchange& exchange : exchanges_) {
    while (!exchange.result && (exchange.next_copy <= now || exchange.copies_out == 0)) {
      send_copy(exchange, now);
      if (!exchange.result && exchange.copies_out == 0 && exchange.next_copy == never)
        exchange.result = tl::make_unexpected(exchange.error);
    }
    if (exchange.result && !std::exchange(exchange.is_reported, true))
      on_result_(exchange.question, *exchange.result);
  }
  exchanges_.remove_if(
      [](const Exchange& exchange) { return exchange.is_reported && exchange.copies_out == 0; });
  if (!exchanges_.empty()) schedule_(10ms);
}

}  // namespace sos::dns
