// Emergency calls, each on a new TCP connection: at a given rate, or else during a storm of connections that
// bring REGISTERs. It uses the kernel's sockets in the suite's own network, plays the core over UDP, and
// prints the outcome as JSON.
#include <fmt/core.h>
#include <sys/epoll.h>

#include <unordered_map>

#include <memory>
#include "bench/load/actors.h"
#include "parsers/sip/framer.h"
#include "system/sockets.h"

namespace sos::bench {
namespace {

using namespace std::chrono_literals;

constexpr size_t storm_connections = 256;
constexpr size_t most_connections = 1000;  // a further call waits, and that counts as its delay
constexpr size_t registers_on_each = 16;
constexpr int64_t calls_a_second_in_a_storm = 200;

inet::Endpoint sip_port_of(std::string_view address) {
  return {inet::Address::parse(address).value_or(inet::Address{}), 5060};
}

class TcpLoad {
 public:
  TcpLoad(size_t calls, const std::string& access, const std::string& core, int64_t rate)
      : calls_(calls),
        has_storm_(rate == 0),
        call_interval_(Clock::duration(1s) / (rate != 0 ? rate : calls_a_second_in_a_storm)),
        access_(access),
        actors_(inet::Prefix::parse("10.128.0.0/9").value_or(inet::Prefix{}), inet::Transport::tcp, calls),
        core_(system::bound_socket(SOCK_DGRAM, sip_port_of("10.60.0.11"), core)) {
    system::checked(core_.get(), "cannot be the core");
    system::set_option(core_.get(), SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20);
    watch(EPOLL_CTL_ADD, core_.get(), EPOLLIN);
    actors_.answers_registers = true;
  }

  json::Value play() {
    const Clock::time_point first_call = Clock::now() + 300ms;  // once the storm is under way
    const Clock::time_point last_call = first_call + call_interval_ * calls_;
    // A phone would give up after 5 s.
    for (auto now = Clock::now(); actors_.ended() < calls_ && now < last_call + 5s; now = Clock::now()) {
      for (Clock::time_point due; actors_.started() < calls_ && phones_.size() < most_connections &&
                                  (due = first_call + call_interval_ * actors_.started()) <= now;) {
        const inet::Address phone = actors_.phone(actors_.started());
        open(phone, std::string(actors_.invite(due)), true);
      }
      while (has_storm_ && storming_ < storm_connections && now < last_call) open_for_storm();
      std::array<epoll_event, 64> events;
      const int count = epoll_wait(poller_.get(), events.data(), events.size(), 1);
      for (int i = 0; i < count; ++i) on_event(events.at(static_cast<size_t>(i)).data.fd);
    }
    json::Value results = actors_.results();
    results.set("storm_connections", opened_);
    results.set("sending_ns", (call_interval_ * calls_ + 300ms) / 1ns);
    return results;
  }

 private:
  struct Phone {
    system::Descriptor socket;
    std::string unsent;
    bool calling = false;
    std::string received;
    sip::Framer framer;
  };

  void watch(int operation, int socket, uint32_t events) {
    epoll_event event{events, {.fd = socket}};
    system::checked(epoll_ctl(poller_.get(), operation, socket, &event), "epoll_ctl");
  }

  void open(const inet::Address& source, std::string first, bool calling) {
    system::Descriptor socket = system::bound_socket(SOCK_STREAM, {source, 0}, access_);
    const int number = system::checked(socket.get(), "cannot open a connection");
    const linger reset{1, 0};  // so that no port stays in TIME-WAIT
    setsockopt(number, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    (void)connect(number, router_.get(), router_.size());
    watch(EPOLL_CTL_ADD, number, EPOLLOUT);
    phones_[number] = {std::move(socket), std::move(first), calling};
  }

  void open_for_storm() {
    const inet::Address source = actors_.phone(actors_.registers_sent());
    std::string requests;
    for (size_t i = 0; i < registers_on_each; ++i) requests += actors_.registration();
    open(source, std::move(requests), false);
    ++storming_;
    ++opened_;
  }

  void on_event(int socket) {
    if (socket == core_.get()) return serve_core();
    Phone& phone = phones_.at(socket);
    if (!phone.unsent.empty()) {
      send(socket, phone.unsent.data(), phone.unsent.size(), MSG_NOSIGNAL);
      phone.unsent.clear();
      return watch(EPOLL_CTL_MOD, socket, EPOLLIN);
    }
    const ssize_t size = recv(socket, block_.data(), block_.size(), 0);
    if (size > 0 && phone.calling && !hear(phone, {block_.data(), static_cast<size_t>(size)})) return;
    if (!phone.calling) --storming_;  // at its first answer it makes way for a new connection
    phones_.erase(socket);
  }

  // True when the call is over.
  bool hear(Phone& phone, std::string_view bytes) {
    const auto reply = [&](std::string_view message) {
      send(phone.socket.get(), message.data(), message.size(), MSG_NOSIGNAL);
    };
    for (phone.received += bytes;;) {
      const sip::Frame frame = phone.framer.next(phone.received, parser_);
      if (frame.kind != sip::Frame::Kind::message) return frame.kind != sip::Frame::Kind::incomplete;
      if (actors_.at_phone(std::string_view(phone.received).substr(0, frame.size), reply)) return true;
      phone.received.erase(0, frame.size);
    }
  }

  void serve_core() {
    const auto reply = [&](std::string_view bytes) {
      sendto(core_.get(), bytes.data(), bytes.size(), 0, router_core_.get(), router_core_.size());
    };
    for (int count = 0; count < 1024; ++count) {
      const ssize_t size = recv(core_.get(), block_.data(), block_.size(), 0);
      if (size < 0) return;
      actors_.at_core({block_.data(), static_cast<size_t>(size)}, Clock::now(), reply);
    }
  }

  const system::SocketAddress router_{sip_port_of("10.45.0.1")}, router_core_{sip_port_of("10.60.0.1")};
  size_t calls_;
  bool has_storm_;
  Clock::duration call_interval_;
  std::string access_;
  Actors actors_;
  system::Descriptor core_;
  system::Descriptor poller_{epoll_create1(0)};
  std::unordered_map<int, Phone> phones_;
  size_t storming_ = 0, opened_ = 0;
  sip::Message parser_;
  std::array<char, 65536> block_;
};

}  // namespace
}  // namespace sos::bench

int main(int argc, char** argv) {
  try {
    if (argc != 4 && argc != 5)
      throw std::runtime_error("usage: tcp-load CALLS ACCESS_INTERFACE CORE_INTERFACE [CALLS_A_SECOND]");
    const auto load = std::make_unique<sos::bench::TcpLoad>(std::stoul(argv[1]), argv[2], argv[3],
                                                            argc == 5 ? std::stol(argv[4]) : 0);
    fmt::print("{}\n", load->play().dump());
    return 0;
  } catch (const std::exception& error) {
    (void)std::fprintf(stderr, "tcp-load: %s\n", error.what());
    return 1;
  }
}
