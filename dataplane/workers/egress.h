// One worker's way out: frames to the devices, and everything else to the thread that deals with it.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/packets/esp_processor.h"
#include "dataplane/packets/frame_writer.h"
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

  // Before the first turn, if a listener has IPsec.
  void use(packets::EspProcessor& esp) { esp_ = &esp; }
  void begin_turn(TimePoint now);
  // Hands the turn's frames to the devices, and wakes the threads that have mail.
  void end_turn();

  void send(const output::Outgoing& message) override;
  void hand_over(size_t worker, const Flow& flow, std::string_view bytes, bool emergency) override;
  void record(const output::Outcome& outcome) override;
  void want_name(std::string_view key) override;
  bool ask_lost(const output::LostQuestion& question) override;
  void disconnect(const Flow& flow) override;
  void save(const output::SavedState& kept) override;

  bool is_tracing() const { return trace_filter_ != nullptr; }
  // `way` is `received` or `sent`.
  void trace(channels::Label::Kind way, const Flow& flow, std::string_view bytes, bool emergency);
  // An untagged frame from the kernel or from a worker that has no queue of its own.
  void send_frame(size_t port, std::string_view frame, bool urgent);
  // An IP packet that the kernel sends from a protected port of `listener`.
  void send_segment(uint8_t listener, std::string_view ip);
  void hand_over_esp(size_t worker, const Flow& from, std::string_view esp);
  // A frame for the port's mirror interface, in two pieces.
  void to_kernel(size_t port, std::string_view header, std::string_view payload, bool urgent);
  void tell_other_workers(const channels::Label& label);
  void learn_path_mtu(const inet::Address& destination, uint16_t mtu) {
    path_mtus_.learn(destination, mtu, now_);
  }

 private:
  struct Queue {
    static constexpr uint16_t capacity = 512;
    static constexpr uint16_t ordinary_share = 384;  // the rest is kept for emergency messages
    std::array<rte_mbuf*, capacity> frames;
    uint16_t size = 0;
  };
  struct Mail {
    services::Mailroom& room;
    bool waiting = false;
  };

  void send_esp(const packets::IpPacket& packet, uint8_t listener, bool urgent);
  // `label` says what `content` is, and where it goes.
  template <class Content>
  void transmit(const channels::Label& label, const Content& content);
  bool kernel_is_busy() const;
  void send_by_other_worker(size_t port, const packets::FrameWriter& writer, bool urgent);
  rte_mbuf* enqueue(size_t device, bool urgent);
  void flush(size_t device);
  bool post(Mail& mail, const channels::Label& label, std::string_view first, std::string_view second = "");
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
  Mail kernel_, streams_, housekeeping_, lost_;
};

}  // namespace sos::workers
