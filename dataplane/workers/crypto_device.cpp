#include "dataplane/workers/crypto_device.h"

#include <fmt/core.h>
#include <rte_cryptodev.h>
#include <rte_dev.h>
#include <rte_mbuf.h>

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>
#include <string_view>

namespace sos::workers {
namespace {

using ipsec::Keying;
using packets::esp_header_size;
using sip::Suite;

// A device finds the IV in the operation's own memory.
constexpr uint16_t iv_offset = sizeof(rte_crypto_op) + sizeof(rte_crypto_sym_op);
constexpr uint16_t iv_room = 16;

struct CryptoJob {
  bool seals;
  const Keying& keying;
  packets::Layout layout;
  uint8_t* packet;
  rte_iova_t packet_iova;
  uint32_t payload_at, tag_at;
  uint8_t* iv;
};

// GMAC is GCM with nothing to encrypt (RFC 4543 3.3).
rte_crypto_sym_xform* describe_aead(const CryptoJob& job, rte_crypto_sym_op& operation,
                                    rte_crypto_sym_xform& step) {
  const uint32_t secret_at = job.layout.encrypts ? job.payload_at : job.tag_at;
  step.type = RTE_CRYPTO_SYM_XFORM_AEAD;
  step.aead = {job.seals ? RTE_CRYPTO_AEAD_OP_ENCRYPT : RTE_CRYPTO_AEAD_OP_DECRYPT,
               RTE_CRYPTO_AEAD_AES_GCM,
               {(job.layout.encrypts ? job.keying.ck : job.keying.ik).data(), sizeof(ipsec::Key)},
               {iv_offset, 12},
               static_cast<uint16_t>(job.layout.tag),
               static_cast<uint16_t>(job.layout.encrypts ? esp_header_size : job.tag_at)};
  std::copy_n(job.packet + esp_header_size, job.layout.iv,
              std::copy(job.keying.salt.begin(), job.keying.salt.end(), job.iv));
  operation.aead.data = {secret_at, job.tag_at - secret_at};
  operation.aead.digest = {job.packet + job.tag_at, job.packet_iova + job.tag_at};
  operation.aead.aad = {job.packet, job.packet_iova};
  return &step;
}

// Sealing encrypts and then authenticates. Opening verifies and then decrypts.
rte_crypto_sym_xform* describe_hmac(const CryptoJob& job, rte_crypto_sym_op& operation,
                                    std::array<rte_crypto_sym_xform, 2>& steps) {
  auto& [auth, cipher] = steps;
  const bool sha1 = job.keying.suite == Suite::sha1_cbc || job.keying.suite == Suite::sha1_null;
  auth.type = RTE_CRYPTO_SYM_XFORM_AUTH;
  auth.auth = {job.seals ? RTE_CRYPTO_AUTH_OP_GENERATE : RTE_CRYPTO_AUTH_OP_VERIFY,
               sha1 ? RTE_CRYPTO_AUTH_SHA1_HMAC : RTE_CRYPTO_AUTH_MD5_HMAC,
               {job.keying.ik.data(), sizeof(ipsec::Key)},
               {},
               static_cast<uint16_t>(job.layout.tag)};
  operation.auth.data = {0, job.tag_at};
  operation.auth.digest = {job.packet + job.tag_at, job.packet_iova + job.tag_at};
  if (!job.layout.encrypts) return &auth;

  cipher.type = RTE_CRYPTO_SYM_XFORM_CIPHER;
  cipher.cipher = {job.seals ? RTE_CRYPTO_CIPHER_OP_ENCRYPT : RTE_CRYPTO_CIPHER_OP_DECRYPT,
                   RTE_CRYPTO_CIPHER_AES_CBC,
                   {job.keying.ck.data(), sizeof(ipsec::Key)},
                   {iv_offset, iv_room}};
  std::copy_n(job.packet + esp_header_size, job.layout.iv, job.iv);
  operation.cipher.data = {job.payload_at, job.tag_at - job.payload_at};
  (job.seals ? cipher : auth).next = job.seals ? &auth : &cipher;
  return job.seals ? &cipher : &auth;
}

}  // namespace

void CryptoDevice::FreePool::operator()(rte_mempool* pool) const { rte_mempool_free(pool); }

void CryptoDevice::check(bool done, std::string_view step) const {
  if (!done)
    throw std::runtime_error(
        fmt::format(R"({}: cannot {}; check "ipsec" in node.json, or set "ipsec": false on the listeners)",
                    driver_, step));
}

CryptoDevice::CryptoDevice(const config::Ipsec& settings, size_t worker)
    : driver_(text::before<','>(settings.crypto_device)) {
  const auto own = [&](std::string_view name) { return fmt::format("{}_{}", name, worker); };
  const std::string arguments(text::from(settings.crypto_device, driver_.size() + 1));
  // Without these instructions, the AES-NI drivers open successfully and then crash.
  check(!driver_.starts_with("crypto_aesni") ||
            (__builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul")),
        "run on a CPU without AES-NI and PCLMULQDQ, which a hypervisor may hide");
  check(rte_eal_hotplug_add("vdev", own(driver_).c_str(), arguments.c_str()) == 0,
        "open it; is its DPDK driver installed?");
  id_ = static_cast<uint8_t>(rte_cryptodev_get_dev_id(own(driver_).c_str()));
  rte_cryptodev_config shape{SOCKET_ID_ANY, 1, 0};
  check(rte_cryptodev_configure(id_, &shape) == 0, "configure it");

  packets_.reset(rte_pktmbuf_pool_create(own("esp").c_str(), 2, 0, 0, largest_packet, SOCKET_ID_ANY));
  operations_.reset(rte_crypto_op_pool_create(own("esp_ops").c_str(), RTE_CRYPTO_OP_TYPE_SYMMETRIC, 1, 0,
                                              iv_room, SOCKET_ID_ANY));
  sessions_.reset(rte_cryptodev_sym_session_pool_create(
      own("esp_keys").c_str(), 1, rte_cryptodev_sym_get_private_session_size(id_), 0, 0, SOCKET_ID_ANY));
  check(
      packets_ && operations_ && sessions_ && rte_pktmbuf_alloc_bulk(packets_.get(), buffers_.data(), 2) == 0,
      "allocate its buffers");
  for (rte_mbuf* packet : buffers_) packet->data_off = 0;
  operation_ = rte_crypto_op_alloc(operations_.get(), RTE_CRYPTO_OP_TYPE_SYMMETRIC);

  const rte_cryptodev_qp_conf queue{64, sessions_.get()};
  check(rte_cryptodev_queue_pair_setup(id_, 0, &queue, SOCKET_ID_ANY) == 0 && rte_cryptodev_start(id_) == 0,
        "start it");
  for (const Suite suite : settings.suites) self_test(suite);
}

CryptoDevice::~CryptoDevice() {
  rte_cryptodev_stop(id_);
  rte_cryptodev_close(id_);
}

// Seals and opens one packet, so that no phone is offered algorithms that the device lacks.
void CryptoDevice::self_test(Suite suite) {
  packets::Esp esp(*this);
  const Keying keying = Keying::derive(suite, {1}, {2});
  constexpr std::string_view text = "there and back again";
  packets::IpPacket packet{.protocol = packets::protocol::udp, .payload = text};
  check(esp.seal(keying, {1, 1}, packet) && esp.open(keying, packet) == packets::Esp::Fault::none &&
            packet.payload == text,
        fmt::format("pass a self-test with {}", name(suite)));
}

char* CryptoDevice::buffer(Direction direction) {
  return rte_pktmbuf_mtod(buffers_[static_cast<size_t>(direction)], char*);
}

bool CryptoDevice::run(Direction direction, const Keying& keying, size_t size) {
  rte_mbuf* packet = buffers_[static_cast<size_t>(direction)];
  packet->pkt_len = packet->data_len = static_cast<uint16_t>(size);
  const packets::Layout layout = packets::layout_of(keying.suite);
  const CryptoJob job{direction == Direction::seal,
                      keying,
                      layout,
                      rte_pktmbuf_mtod(packet, uint8_t*),
                      rte_pktmbuf_iova(packet),
                      static_cast<uint32_t>(esp_header_size + layout.iv),
                      static_cast<uint32_t>(size - layout.tag),
                      rte_crypto_op_ctod_offset(operation_, uint8_t*, iv_offset)};

  // This is operation_->sym, an array of length 0, which GCC will not let anything be written to.
  rte_crypto_sym_op& symmetric = *reinterpret_cast<rte_crypto_sym_op*>(operation_ + 1) = {};
  static_assert(offsetof(rte_crypto_op, sym) == sizeof(rte_crypto_op));
  symmetric.m_src = packet;
  std::array<rte_crypto_sym_xform, 2> steps{};
  const bool aead = keying.suite == Suite::gcm || keying.suite == Suite::gmac;
  void* session = rte_cryptodev_sym_session_create(
      id_, aead ? describe_aead(job, symmetric, steps[0]) : describe_hmac(job, symmetric, steps),
      sessions_.get());
  if (session == nullptr) return false;
  rte_crypto_op_attach_sym_session(operation_, session);

  operation_->status = RTE_CRYPTO_OP_STATUS_NOT_PROCESSED;
  rte_crypto_op* done = operation_;
  if (rte_cryptodev_enqueue_burst(id_, 0, &done, 1) == 1) {
    while (rte_cryptodev_dequeue_burst(id_, 0, &done, 1) == 0) rte_pause();
  }
  rte_cryptodev_sym_session_free(id_, session);
  return operation_->status == RTE_CRYPTO_OP_STATUS_SUCCESS;
}

}  // namespace sos::workers
