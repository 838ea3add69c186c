// One worker's DPDK crypto device.
//
// It creates a crypto session for each packet, and wipes it afterwards. A lasting session for each security
// association would take several kilobytes. Sessionless operations are no option: DPDK 22.11's driver
// overwrites the caller's memory in them.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "dataplane/packets/esp.h"
#include "parsers/config/node_ipsec.h"

struct rte_crypto_op;
struct rte_mbuf;
struct rte_mempool;

namespace sos::workers {

class CryptoDevice final : public packets::Cipher {
 public:
  // Throws if the device cannot be opened, or lacks an algorithm that `settings` allow.
  CryptoDevice(const config::Ipsec& settings, size_t worker);
  CryptoDevice(const CryptoDevice&) = delete;
  CryptoDevice& operator=(const CryptoDevice&) = delete;
  ~CryptoDevice() override;

  char* buffer(Direction direction) override;
  bool run(Direction direction, const ipsec::Keying& keying, size_t size) override;

 private:
  struct FreePool {
    void operator()(rte_mempool* pool) const;
  };

  void check(bool done, std::string_view step) const;
  void self_test(sip::Suite suite);

  std::string driver_;
  uint8_t id_ = 0;
  std::unique_ptr<rte_mempool, FreePool> packets_, operations_, sessions_;
  rte_crypto_op* operation_ = nullptr;
  std::array<rte_mbuf*, 2> buffers_{};  // by Direction
};

}  // namespace sos::workers
