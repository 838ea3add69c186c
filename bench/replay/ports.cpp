// Linked into the dataplane, this turns its two net_null ports into cards that replay calls.
// They need no CPU of their own: each worker copies its frames in as it polls. A frame's queue is chosen as a
// card would, by the RSS key and table that the dataplane has set.
//
// REPLAY_FOLDER holds the recording. When the file `prepare` appears there, the queues are chosen, and the
// file `prepared` is made. After `start`, REPLAY_CALLS calls are played, and then `done` is made.
// REPLAY_STEERING is `rss`, or `ideal` to give each frame straight to the worker that has its call.
#include <dlfcn.h>
#include <fmt/core.h>
#include <rte_ethdev.h>
#include <rte_ring.h>
#include <rte_thash.h>

#include <filesystem>
#include <fstream>
#include <optional>
#include <span>
#include <thread>

#include "bench/replay/recording.h"

namespace sos::bench {
namespace {

using namespace std::chrono_literals;

constexpr size_t calls_at_once = 512;

class Port {
 public:
  explicit Port(uint16_t id) : id_(id), pool_(rte_mempool_lookup(fmt::format("packets{}", id).c_str())) {
    rte_eth_dev_info info{};
    rte_eth_dev_info_get(id, &info);
    rte_eth_macaddr_get(id, &mac_);
    for (uint16_t queue = 0; queue < info.nb_rx_queues; ++queue)
      queues_.push_back(rte_ring_create(fmt::format("replay{}-{}", id, queue).c_str(), 8 * calls_at_once,
                                        SOCKET_ID_ANY, RING_F_SC_DEQ));
  }

  uint16_t queue_count() const { return static_cast<uint16_t>(queues_.size()); }

  void read_rss_settings() {
    rte_eth_rss_conf hash{reinterpret_cast<uint8_t*>(key_.data()), sizeof key_, 0};
    for (rte_eth_rss_reta_entry64& group : table_) group.mask = UINT64_MAX;
    if (queues_.size() > 1 && (rte_eth_dev_rss_hash_conf_get(id_, &hash) != 0 ||
                               rte_eth_dev_rss_reta_query(id_, table_.data(), 128) != 0))
      throw std::runtime_error("cannot read a port's RSS settings");
  }

  uint16_t queue_of(std::string_view frame) const {
    std::array<uint32_t, 2> addresses{};
    std::memcpy(addresses.data(), &frame[26], sizeof addresses);
    for (uint32_t& address : addresses) address = rte_be_to_cpu_32(address);
    const uint32_t entry =
        rte_softrss(addresses.data(), 2, reinterpret_cast<const uint8_t*>(key_.data())) % 128;
    return table_.at(entry / 64).reta[entry % 64];
  }

  void offer(uint16_t queue, const std::string& frame) {
    rte_ring_enqueue(queues_.at(queue), const_cast<std::string*>(&frame));
  }

  uint16_t receive(uint16_t queue, std::span<rte_mbuf*> buffers) {
    std::array<void*, 64> items;
    const auto room = static_cast<unsigned>(std::min(items.size(), buffers.size()));
    const auto taken =
        std::span(items).first(rte_ring_dequeue_burst(queues_[queue], items.data(), room, nullptr));
    // A card delivers into the CPU's cache. The recording is far larger, so its frames are fetched together.
    for (const void* item : taken) __builtin_prefetch(item);
    for (const void* item : taken) {
      const std::string& frame = *static_cast<const std::string*>(item);
      for (size_t at = 0; at < frame.size(); at += 64) __builtin_prefetch(&frame[at]);
    }
    uint16_t count = 0;
    for (const void* item : taken) {
      const std::string& frame = *static_cast<const std::string*>(item);
      rte_mbuf* buffer = buffers[count++] = rte_pktmbuf_alloc(pool_);
      char* bytes = rte_pktmbuf_append(buffer, static_cast<uint16_t>(frame.size()));
      frame.copy(bytes, frame.size());
      std::memcpy(bytes, &mac_, sizeof mac_);
      buffer->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    }
    return count;
  }

 private:
  uint16_t id_;
  rte_mempool* pool_;
  rte_ether_addr mac_{};
  std::vector<rte_ring*> queues_;
  std::array<uint32_t, 10> key_{};
  std::array<rte_eth_rss_reta_entry64, 2> table_{};
};

std::string setting(const char* name) {
  const char* value = std::getenv(name);
  if (value == nullptr) throw std::runtime_error(fmt::format("{} is not set", name));
  return value;
}

class Replay {
 public:
  // Port 0 is the access side, and port 1 the core.
  void attach(uint16_t id) {
    const auto on_receive = [](uint16_t port, uint16_t queue, rte_mbuf** buffers, uint16_t, uint16_t room,
                               void* self) {
      return static_cast<Replay*>(self)->ports_.at(port)->receive(queue, {buffers, room});
    };
    const auto on_transmit = [](uint16_t port, uint16_t, rte_mbuf** buffers, uint16_t count, void* self) {
      for (const rte_mbuf* buffer : std::span(buffers, count))
        static_cast<Replay*>(self)->recording_.on_sent(
            static_cast<Recording::Side>(port), {rte_pktmbuf_mtod(buffer, const char*), buffer->data_len});
      return count;
    };
    const Port& port = ports_.at(id).emplace(id);
    for (uint16_t queue = 0; queue < port.queue_count(); ++queue) {
      rte_eth_add_rx_callback(id, queue, on_receive, this);
      rte_eth_add_tx_callback(id, queue, on_transmit, this);
    }
    if (id + 1U == ports_.size()) std::thread([this] { play(); }).detach();
  }

 private:
  void wait_for(const char* file) const {
    while (!std::filesystem::exists(folder_ / file)) std::this_thread::sleep_for(5ms);
  }

  void play() {
    wait_for("prepare");
    for (std::optional<Port>& port : ports_) port->read_rss_settings();
    const auto by_rss = [this](Recording::Side side, std::string_view frame) {
      return ports_.at(static_cast<size_t>(side))->queue_of(frame);
    };
    recording_.choose_queues(by_rss, setting("REPLAY_STEERING") == "ideal");
    const std::ofstream prepared(folder_ / "prepared");

    wait_for("start");
    for (size_t count = 0; count < calls_at_once; ++count) recording_.start_call();
    while (recording_.ended() < calls_) std::this_thread::sleep_for(5ms);
    recording_.save();
    const std::ofstream done(folder_ / "done");
  }

  std::filesystem::path folder_ = setting("REPLAY_FOLDER");
  size_t calls_ = std::stoul(setting("REPLAY_CALLS"));
  std::array<std::optional<Port>, 2> ports_;
  Recording recording_{folder_ / "recording", calls_,
                       [this](Recording::Side side, uint16_t queue, const std::string& frame) {
                         ports_.at(static_cast<size_t>(side))->offer(queue, frame);
                       }};
};

}  // namespace
}  // namespace sos::bench

extern "C" int rte_eth_dev_start(uint16_t port_id) {
  static auto* const replay = new sos::bench::Replay;  // its thread may outlast main()
  const int result = reinterpret_cast<int (*)(uint16_t)>(dlsym(RTLD_NEXT, "rte_eth_dev_start"))(port_id);
  if (result == 0) replay->attach(port_id);
  return result;
}
