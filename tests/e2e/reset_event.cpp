// Preloaded into the dataplane. Once the file $SOS_RESET_FILE exists, it raises the event by which a VF's
// driver says that its PF has reset it, on the port that the file names.
#include <dlfcn.h>
#include <rte_ethdev.h>

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <string>
#include <thread>

struct rte_eth_dev;

namespace {

// These two are DPDK's own, for its drivers.
void raise_reset(const std::string& port) {
  const auto find =
      reinterpret_cast<rte_eth_dev* (*)(const char*)>(dlsym(RTLD_DEFAULT, "rte_eth_dev_allocated"));
  const auto raise = reinterpret_cast<int (*)(rte_eth_dev*, rte_eth_event_type, void*)>(
      dlsym(RTLD_DEFAULT, "rte_eth_dev_callback_process"));
  raise(find(port.c_str()), RTE_ETH_EVENT_INTR_RESET, nullptr);
}

[[gnu::constructor]] void start() {
  std::thread([path = std::string(secure_getenv("SOS_RESET_FILE"))] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    std::string port;
    while (!(std::ifstream(path) >> port)) std::this_thread::sleep_for(std::chrono::milliseconds(20));
    raise_reset(port);
  }).detach();
}

}  // namespace
