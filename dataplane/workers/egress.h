// One worker's transmit path. Frames go to the devices; everything else goes to the thread that handles it.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/base/affinity.h"
#include "dataplane/base/counters.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/packets/esp_processor.h"
#include "dataplane/packets/frame_writer.h"
#include "dataplane/packets/next_hops.h"
#include "dataplane/services/messages.h"
#include "dataplane/services/records/packed_outcome.h"
#include "dataplane/workers/shared_resources.h"

struct rte_mbuf;

namespace sos::workers {

class Egress : public output::Sink {
 public:
  Egress(SharedResources& shared, size_t worker, Counters& counters);
  Egress(const Egress&) = delete;
  Egress& operator=(const Egress&) = delete;
  ~Egress() override;

  // Call this before the first turn if any listener has IPsec.
  void use(packets::EspProcessor& esp) { esp_ = &esp; }
  void begin_turn(TimePoint now);
  // Transmits the frames of this turn of the poll loop, and wakes the service threads that were sent
  // messages.
  void end_turn();

  void send(const output::Outgoing& message) override;
  void hand_over(size_t worker, const Flow& flow, std::string_view bytes, bool emergency) override;
  void tell_other_workers(const output::FailedAttempt& failed) override {
    tell_other_workers(services::UnusableResponse{failed});
  }
  void tell_worker(size_t worker, const output::AcceptedBye& bye) override {
    count_if_dropped(shared_.between(worker_, worker).push(services::ByeAccepted{bye}));
  }
  void tell_worker(size_t worker, const output::MovedCall& call) override {
    count_if_dropped(shared_.between(worker_, worker).push(services::CallMoved{call}));
  }
  void tell_other_workers(const output::RegisteredPhone& phone) override {
    tell_other_workers(services::PhoneRegistered{phone});
  }
  void record(const output::Outcome& outcome) override;
  void confirm(const output::Confirmation& confirmation) override;
  void want_name(std::string_view key) override;
  bool ask_lost(const output::LostQuestion& question) override;
  bool ask_policy(const output::PolicyRequest& request) override;
  void record_session(const output::SessionReport& report) override;
  void disconnect(const Flow& flow) override;
  void save(const output::SavedState& state) override;

  bool is_tracing() const { return trace_filter_ != nullptr; }
  // Copies a message for the recorder, if the trace filter wants it. Call it only if is_tracing().
  void trace(services::TracedSip::Direction direction, const Flow& flow, std::string_view bytes,
             bool emergency);
  // Transmits an untagged frame from the kernel, or from a worker that has no transmit queue on the device.
  void send_frame(size_t port, std::string_view frame, bool urgent);
  // Wraps in ESP, and transmits, a TCP segment that the kernel sent from a protected port of `listener`.
  void send_segment(uint8_t listener, std::string_view ip, bool urgent);
  void send_receipt(const services::PolicyReceipt& receipt) { count_if_dropped(policy_.push(receipt)); }
  void hand_over_esp(size_t worker, const inet::Address& source, uint8_t listener, std::string_view esp);
  // Passes a frame, given in two pieces, to the port's mirror interface.
  void to_kernel(size_t port, std::string_view header, std::string_view payload, bool urgent);
  template <class Message>
  void tell_other_workers(const Message& message) {
    for (size_t other = 0; other < shared_.node.workers; ++other) {
      if (other != worker_) count_if_dropped(shared_.between(worker_, other).push(message));
    }
  }
  void learn_path_mtu(const inet::Address& destination, uint16_t mtu) {
    path_mtus_.learn(destination, mtu, now_);
  }

 private:
  struct Queue {
    static constexpr uint16_t capacity = 512;
    static constexpr uint16_t ordinary_share = 384;  // the rest is kept for emergency messages
    std::array<rte_mbuf*, capacity> frames;
    uint16_t size = 0;
    TimePoint next_idle_call = never;  // only a bond needs those
  };
  // Sends to one service thread, and wakes it at most once for each turn of the poll loop.
  template <class Channels>
  class ServiceSender {
   public:
    ServiceSender(Channels& channels, size_t worker) : channels_(channels), worker_(worker) {}

    template <class Message>
    bool push(const Message& message, std::string_view first = "", std::string_view second = "") {
      needs_wakeup_ = true;
      return channels_.from_worker(worker_).push(message, first, second);
    }
    void wake_if_needed() {
      if (std::exchange(needs_wakeup_, false)) channels_.wake();
    }

   private:
    Channels& channels_;
    size_t worker_;
    bool needs_wakeup_ = false;
  };

  ServiceSender<services::StreamChannels>& stream_thread_for(const Flow& flow) {
    return streams_[stream_thread_of(flow.remote.address, streams_.size())];
  }
  void report_unreachable(const output::Outgoing& message);
  void send_esp(const packets::IpPacket& packet, uint8_t listener, bool urgent);
  // Sends a UdpDatagram or an IpPacket. If its next hop is unknown, the kernel thread gets `slow_path`
  // instead. Returns false if the kernel's routes refuse the destination.
  template <class Content, class SlowPath>
  bool transmit(const Content& content, const inet::Endpoint& destination, uint8_t listener,
                const SlowPath& slow_path);
  bool kernel_is_busy() const;
  void send_by_other_worker(size_t port, const packets::FrameWriter& writer, bool urgent);
  rte_mbuf* enqueue(size_t device, bool urgent);
  void flush(size_t device);
  void count_if_dropped(bool pushed);

  SharedResources& shared_;
  size_t worker_;
  Counters& counters_;
  packets::EspProcessor* esp_ = nullptr;
  TimePoint now_;
  const packets::NextHops* next_hops_ = nullptr;
  const records::TraceFilter* trace_filter_ = nullptr;
  records::PackedOutcome packed_;
  packets::PathMtuCache path_mtus_;
  packets::SlowPathCache slow_path_;
  uint32_t next_id_;
  std::vector<Queue> queues_;  // by device
  std::vector<char> spare_frame_ = std::vector<char>(16384);
  ServiceSender<services::KernelChannels> kernel_;
  std::vector<ServiceSender<services::StreamChannels>> streams_;  // by stream thread
  ServiceSender<services::NameChannels> names_;
  ServiceSender<services::LostChannels> lost_;
  ServiceSender<services::PolicyChannels> policy_;
};

}  // namespace sos::workers
