#include "system/daemon.h"

#include <getopt.h>
#include <malloc.h>

#include <csignal>

#include "system/files.h"
#include "system/log.h"

namespace sos::system {
namespace {

sigset_t stop_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  return signals;
}

// Exits without running static destructors: the logger's would block if nobody reads standard error.
[[noreturn]] void exit_now(int status) {
  (void)std::fflush(stdout);
  std::_Exit(status);
}

[[noreturn]] void exit_now(int status, const std::string& message) {
  fmt::print(status == 0 ? stdout : stderr, "{}\n", message);
  exit_now(status);
}

std::string node_path(int argc, char** argv, const std::string& name, const std::string& description) {
  const std::string usage = fmt::format(
      "Usage: {0} --node FILE\n\n{1}\nIt runs in the foreground, logs to standard error, and stops on "
      "SIGTERM.\n\n"
      "  --node FILE  this machine's node.json\n  --version\n  --help\n\nExample:\n  {0} --node "
      "/etc/sosrouter/node.json",
      name, description);
  const std::array<option, 4> options{{{"node", required_argument, nullptr, 'n'},
                                       {"version", no_argument, nullptr, 'v'},
                                       {"help", no_argument, nullptr, 'h'},
                                       {}}};
  std::string path;
  for (int letter = 0; (letter = getopt_long(argc, argv, "h", options.data(), nullptr)) != -1;) {
    if (letter == 'v') exit_now(0, name + " " SOSROUTER_VERSION);
    if (letter != 'n') exit_now(letter == 'h' ? 0 : 2, usage);
    path = optarg;
  }
  if (path.empty() || optind != argc) exit_now(2, usage);
  return path;
}

}  // namespace

void run_daemon(int argc, char** argv, const std::string& name, const std::string& description,
                const std::function<void(const config::Node&)>& run) {
  const std::string path = node_path(argc, argv, name, description);
  const auto file = read_file(path);
  if (!file) exit_now(1, file.error());
  const auto node = config::parse_node(*file);
  if (!node) exit_now(1, config::describe(node.error(), path));

  // A batch of call records takes some MiB. By default each batch would get fresh pages from the kernel.
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 8 << 20);
  hold_stop_signals();
  (void)std::signal(SIGPIPE, SIG_IGN);
  (void)std::signal(SIGHUP, SIG_IGN);
  log::start(name);
  int status = 0;
  try {
    make_directories(node->run_dir);
    make_directories(node->state_dir);
    const Descriptor lock = lock_file(node->run_dir + "/" + name + ".lock", name);
    run(*node);
    log::info("stopped");
  } catch (const std::exception& error) {
    log::write(log::Level::error, error.what());
    status = 1;
  }
  log::stop();
  exit_now(status);
}

void hold_stop_signals() {
  const sigset_t signals = stop_signals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

bool wait_for_stop(std::chrono::milliseconds timeout) {
  const sigset_t signals = stop_signals();
  const timespec span{timeout.count() / 1000, timeout.count() % 1000 * 1000000};
  return sigtimedwait(&signals, nullptr, &span) > 0;
}

}  // namespace sos::system
