// Requests to the real control daemon over its socket, in a folder of its own. Behind it stands a dataplane
// that only holds the config.
#include <sys/socket.h>
#include <sys/un.h>

#include <filesystem>

#include "control/daemon/commands.h"
#include "control/daemon/local_versions.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::fuzz {
namespace {

using json::Value;

class ScratchNode {
 public:
  ScratchNode() : config(config::parse_node(test::contents_of("deploy/examples/node.json")).value()) {
    std::string folder = std::filesystem::temp_directory_path() / "sosfuzz-XXXXXX";
    require(mkdtemp(folder.data()) != nullptr, "a folder can be made");
    config.run_dir = config.state_dir = folder;
  }
  ~ScratchNode() {
    std::error_code ignored;
    std::filesystem::remove_all(config.run_dir, ignored);
  }
  config::Node config;
};

class Daemons {
 public:
  // All that control says to `line`.
  std::string ask(std::string_view line) {
    const system::Descriptor client(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    sockaddr_un address{.sun_family = AF_UNIX};
    system::control_socket(node_.config.run_dir).copy(address.sun_path, sizeof address.sun_path - 1);
    require(connect(client.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0,
            "control listens");
    send(client.get(), line.data(), line.size(), MSG_NOSIGNAL);
    shutdown(client.get(), SHUT_WR);
    std::string reply;
    std::array<char, 4096> block{};
    // libFuzzer's timer interrupts a read now and then.
    for (ssize_t size = 0;
         (size = TEMP_FAILURE_RETRY(recv(client.get(), block.data(), block.size(), 0))) > 0;)
      reply.append(block.data(), static_cast<size_t>(size));
    return reply;
  }

  // Undoes what the input before has done.
  void reset() {
    static const std::string first = test::routing_with("{}");
    if (controller_.config(0)["routing"].text() == first) return;
    controller_.confirm();
    require(!system::is_refusal(controller_.apply(first, {.force = true})), "a valid config is always taken");
  }

 private:
  system::RpcServer::Handlers dataplane_handlers() {
    const auto running = [this](const Value& request, uid_t) {
      const std::lock_guard lock(mutex_);
      if (request["command"].text() == "apply") file_ = request["routing"].text();
      const std::string id = file_.empty() ? "" : std::to_string(std::hash<std::string>()(file_));
      return Value::object({{"id", id}, {"routing", file_}, {"warnings", Value::array()}});
    };
    return {{"apply", running}, {"routing", running}, {"routing-id", running}};
  }

  ScratchNode node_;
  std::mutex mutex_;
  std::string file_;
  system::RpcServer dataplane_{system::dataplane_socket(node_.config.run_dir), dataplane_handlers()};
  control::ConfigPusher pusher_{node_.config};
  control::LocalVersions versions_{pusher_};
  control::Controller controller_{node_.config, pusher_, versions_};
  control::Monitor monitor_{node_.config, nullptr};
  system::RpcServer control_{system::control_socket(node_.config.run_dir),
                             control::commands(node_.config, controller_, monitor_)};
};

void run_control(std::string_view input) {
  static Daemons daemons;
  daemons.reset();
  const std::string reply = daemons.ask(input);
  const auto value = json::parse(reply);
  require(value && value->type() == Value::Type::object && reply.find('\n') == reply.size() - 1,
          "every request gets one line with a JSON object");
}

Texts control_seeds() {
  const std::string routing = Value(json::parse(test::routing_with(test::as_ecscf())).value().dump()).dump();
  Texts seeds{
      R"("status")",
      R"("apply", "dry_run": true, "sudo_user": "a", "what": "b", "routing": )" + routing,
      R"("rollback", "to": 1, "force": true)",
      R"("confirm")",
      R"("config", "version": 1)",
      R"("history", "limit": 3)",
      R"("list-merge", "replace": true, "lists": {"uk": {"networks": ["234"], "entries": [{"number": "111"}]}})",
      R"("list-remove", "list": "local", "value": "110", "force": true, "confirm_within_s": 60)",
      R"("area-merge", "areas": {"north": {"cells": ["262-01-0A10"]}})",
      R"("pool-add", "pool": "ecscf", "member": {"uri": "sip:10.60.0.14", "weight": 2})",
      R"("pool-remove", "pool": "ecscf", "uri": "sip:10.60.0.13")",
      R"("pool-drain", "pool": "ecscf", "uri": "sip:10.60.0.11", "drained": true)",
      R"("calls", "since_us": 1, "failed": true, "match": "a", "call_id": "b", "limit": 9)",
      R"("registrations", "limit": 1)"};
  for (std::string& seed : seeds) seed = R"({"protocol": 1, "command": )" + seed + "}\n";
  return seeds;
}

}  // namespace

const Target control_protocol{"control", run_control, control_seeds};

}  // namespace sos::fuzz
