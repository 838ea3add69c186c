// Requests and replies between our programs: one line of JSON each way, over a Unix socket.
//
// A request is {"protocol": 1, "command": NAME, ...}. A reply is the result, or {"error": TEXT, ...}.
// A reply's member "attachment" is a string of any bytes. They follow the line, which has their number in
// their place.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <future>
#include <list>
#include <map>
#include <mutex>
#include <thread>

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::system {

inline std::string dataplane_socket(const std::string& run_dir) { return run_dir + "/dataplane.sock"; }
inline std::string control_socket(const std::string& run_dir) { return run_dir + "/control.sock"; }

inline json::Value refusal(const std::string& why) { return json::Value::object({{"error", why}}); }
inline bool is_refusal(const json::Value& reply) { return !reply["error"].is_null(); }

struct Timeouts {
  std::chrono::milliseconds connect{0};  // for a server that is still starting
  std::chrono::milliseconds reply{10000};
};

// A failure to get any reply is also a refusal, with "unreachable": true.
json::Value call(const std::string& socket_path, std::string_view command, json::Value arguments,
                 Timeouts timeouts);

// Serves each request on a thread of its own, so that a slow one holds up no other. Two threads are kept,
// since starting one costs as much as storing dozens of call records.
class RpcServer {
 public:
  using Handler = std::function<json::Value(const json::Value& request, uid_t peer)>;
  using Handlers = std::map<std::string, Handler>;

  // The socket is for its owner and its group. Throws if it cannot be made.
  RpcServer(std::string path, Handlers handlers);
  // Waits for the requests in progress.
  ~RpcServer();

 private:
  void serve_clients();
  bool become_busy();
  bool become_idle();
  void add_thread();
  void serve(const Descriptor& client) const;

  std::string path_;
  Handlers handlers_;
  Descriptor socket_;
  std::atomic<bool> stopping_{false};
  std::mutex mutex_;  // for the three below
  size_t busy_ = 0, idle_ = 0;
  std::list<std::future<void>> threads_;
};

}  // namespace sos::system
