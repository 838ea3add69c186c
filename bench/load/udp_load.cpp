// Plays phones on one DPDK port and the core on another, over UDP and IPv4, and prints the outcome as JSON.
#include <fmt/core.h>
#include <rte_eal.h>
#include <sched.h>

#include <CLI/CLI.hpp>
#include <csignal>

#include "bench/load/actors.h"
#include "bench/load/subscribers.h"
#include "bench/load/wire.h"

namespace sos::bench {
namespace {

using namespace std::chrono_literals;

struct Options {
  std::string access, core;
  std::string router_access = "10.45.0.1", router_core = "10.60.0.1";
  std::string gateway = "10.45.0.7", ecscf = "10.60.0.11", phones = "10.128.0.0/9";
  std::string ipsec;
  size_t registered = 0, calls = 0, window = 64, storm_window = 0;
  double rate = 0, storm = 0, seconds = 60;
  bool pause = false, forwarder = false, hugepages = false;
};

inet::Prefix ipv4(const std::string& text) {
  const auto prefix = inet::Prefix::parse(text);
  if (!prefix || !prefix->address.is_v4())
    throw std::runtime_error(text + " is not an IPv4 address or prefix");
  return *prefix;
}

class Run {
 public:
  explicit Run(const Options& options)
      : options_(options),
        access_(options.access, ipv4(options.gateway).address, ipv4(options.router_access).address),
        core_(options.core, ipv4(options.ecscf).address, ipv4(options.router_core).address),
        actors_(ipv4(options.phones), inet::Transport::udp, options.calls, options.registered),
        subscribers_(actors_, access_, options.ipsec) {
    access_.open_esp = [this](packets::IpPacket& packet) { return subscribers_.open(packet); };
  }

  json::Value play() {
    find_router();
    register_phones();
    const Clock::time_point start = Clock::now();
    double elapsed = 0;
    while (elapsed < options_.seconds && (options_.calls == 0 || actors_.started() < options_.calls)) {
      const bool quiet = !receive() && now_ - last_heard_ > 50ms;
      elapsed = std::chrono::duration<double>(now_ - start).count();
      if (quiet) write_off_the_lost();
      start_calls(start, elapsed);
      storm(elapsed);
    }
    last_heard_ = Clock::now();
    while (now_ - last_heard_ < (actors_.ended() < actors_.started() ? 500ms : 20ms) &&
           now_ - start < (elapsed + 5) * 1s)
      receive();
    json::Value results = actors_.results();
    results.set("sending_ns", static_cast<int64_t>(elapsed * 1e9));
    results.set("frames_unsent", access_.unsent());
    results.set("wrong",
                static_cast<uint64_t>(results["wrong"].integer()) + access_.damaged() + core_.damaged());
    return results;
  }

 private:
  // The wait lets the router take our MAC addresses from its kernel.
  void find_router() {
    for (int attempt = 0; !options_.forwarder && !(access_.knows_router() && core_.knows_router());
         ++attempt) {
      if (attempt == 100) throw std::runtime_error("the router does not answer ARP");
      access_.ask_for_router();
      core_.ask_for_router();
      for (const auto until = Clock::now() + 50ms; now_ < until;) receive();
    }
    if (options_.forwarder) {
      access_.address_to(core_);
      core_.address_to(access_);
      actors_.expects_edits = false;
    }
    for (const auto until = Clock::now() + 100ms; now_ < until;) receive();
    last_heard_ = now_;
  }

  void register_phones() {
    while (!subscribers_.are_registered()) {
      subscribers_.register_more();
      if (!receive() && now_ - last_heard_ > 3s) throw std::runtime_error("a REGISTER got no answer");
    }
    if (options_.pause) (void)raise(SIGSTOP);
    last_heard_ = Clock::now();
  }

  // Read everything that has arrived, so that the generator's own queues drop nothing.
  bool receive() {
    size_t total = 0;
    for (size_t count = 1; count > 0 && total < 4096; total += count) {
      access_.flush();
      core_.flush();
      now_ = Clock::now();
      count = access_.poll([&](const packets::UdpDatagram& datagram) {
        const inet::Address& phone = datagram.destination.address;
        if (!subscribers_.are_registered()) return subscribers_.at_phone(phone, datagram.payload);
        actors_.at_phone(datagram.payload, [&](std::string_view bytes) { subscribers_.send(phone, bytes); });
      });
      count += core_.poll([&](const packets::UdpDatagram& datagram) {
        const Clock::time_point at = datagram.payload.starts_with("INVITE") ? Clock::now() : now_;
        const auto reply = [&](std::string_view bytes) { core_.send(datagram.destination, bytes); };
        if (!subscribers_.are_registered()) return subscribers_.at_core(datagram.payload, reply);
        actors_.at_core(datagram.payload, at, reply);
      });
    }
    if (total > 0) last_heard_ = now_;
    return total > 0;
  }

  // Otherwise lost messages would occupy the send windows forever.
  void write_off_the_lost() {
    lost_calls_ = actors_.started() - actors_.ended();
    lost_registers_ = actors_.registers_sent() - actors_.registers_settled();
    last_heard_ = now_;
  }

  void start_calls(Clock::time_point start, double elapsed) {
    for (size_t count = 0; count < 32 && actors_.started() < options_.calls; ++count) {
      const size_t number = actors_.started();
      const double due = options_.rate > 0 ? static_cast<double>(number) / options_.rate : elapsed;
      if (options_.rate > 0 ? due > elapsed : number >= actors_.ended() + lost_calls_ + options_.window)
        return;
      subscribers_.send(actors_.phone(number),
                        actors_.invite(start + std::chrono::duration_cast<Clock::duration>(due * 1s)));
    }
  }

  void storm(double elapsed) {
    for (size_t count = 0; count < 64; ++count) {
      const uint64_t number = actors_.registers_sent();
      const bool wanted = options_.storm_window > 0
                              ? number < actors_.registers_settled() + lost_registers_ + options_.storm_window
                              : static_cast<double>(number) < options_.storm * elapsed;
      if (!wanted) return;
      subscribers_.send(actors_.phone(number), actors_.registration());
    }
  }

  const Options& options_;
  Wire access_, core_;
  Actors actors_;
  Subscribers subscribers_;
  Clock::time_point now_, last_heard_;
  uint64_t lost_calls_ = 0, lost_registers_ = 0;
};

void start_dpdk(const Options& options) {
  std::vector<std::string> words{
      "udp-load", "--no-telemetry", "--log-level", "error", "-l", std::to_string(sched_getcpu())};
  words.insert(words.end(), {"--allow", "0000:00:00.0"});  // none but the two that are named
  if (options.hugepages) words.emplace_back("--in-memory");
  if (!options.hugepages) words.insert(words.end(), {"--no-huge", "--no-shconf", "-m", "256"});
  std::vector<char*> pointers(words.size() + 1);
  std::transform(words.begin(), words.end(), pointers.begin(), [](std::string& word) { return word.data(); });
  if (rte_eal_init(static_cast<int>(words.size()), pointers.data()) < 0)
    throw std::runtime_error("DPDK did not start");
}

int run(int argc, char** argv) {
  Options options;
  CLI::App app(
      "Dials 112 at a test node, and plays its core as well. Never aim it at a node that can reach a PSAP.");
  app.option_defaults()->always_capture_default();
  app.add_option("--access", options.access,
                 "the phones' device: a PCI address, or net_af_packet0,iface=NAME")
      ->required();
  app.add_option("--core", options.core, "the core's device")->required();
  app.add_option("--router-access", options.router_access, "the node's access listener");
  app.add_option("--router-core", options.router_core, "its core listener");
  app.add_option("--phones", options.phones, "the phones' addresses; the node needs a route to them");
  app.add_option("--gateway", options.gateway, "our own address on the access side, where that route leads");
  app.add_option("--ecscf", options.ecscf, "our own address in the core, the one member of the node's pools");
  app.add_option("--calls", options.calls, "how many emergency calls to make");
  app.add_option("--rate", options.rate, "calls a second; 0 keeps --window calls in progress");
  app.add_option("--window", options.window, "see --rate");
  app.add_option("--storm", options.storm, "REGISTERs a second meanwhile, or as many of those as it can");
  app.add_option("--storm-window", options.storm_window, "or keep this many REGISTERs on their way");
  CLI::Option* registered = app.add_option("--registered", options.registered,
                                           "register this many phones first, and use only those");
  app.add_option("--ipsec", options.ipsec, "over IPsec, with this pair of algorithms")
      ->check(CLI::IsMember(std::vector<std::string>(sip::suite_names.begin(), sip::suite_names.end())))
      ->needs(registered);
  app.add_flag("--pause", options.pause, "then stop until SIGCONT, so that a measurement can begin");
  app.add_option("--seconds", options.seconds, "stop sending after this long");
  app.add_flag("--forwarder", options.forwarder, "the peer is no router, and passes frames as they are");
  app.add_flag("--hugepages", options.hugepages, "as a PCI device needs");
  CLI11_PARSE(app, argc, argv);
  start_dpdk(options);
  fmt::print("{}\n", std::make_unique<Run>(options)->play().dump());
  return 0;
}

}  // namespace
}  // namespace sos::bench

int main(int argc, char** argv) {
  try {
    return sos::bench::run(argc, argv);
  } catch (const std::exception& error) {
    (void)std::fprintf(stderr, "udp-load: %s\n", error.what());
    return 1;
  }
}
