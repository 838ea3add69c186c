#include "system/rpc.h"

#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>

namespace sos::system {
namespace {

using namespace std::chrono_literals;

constexpr int protocol = 1;
constexpr size_t longest_line = size_t{256} << 20;
constexpr size_t most_clients = 32;

sockaddr_un address_of(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return address;
}

void set_timeout(const Descriptor& socket, std::chrono::milliseconds timeout) {
  const timeval value{timeout.count() / 1000, timeout.count() % 1000 * 1000};
  setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &value, sizeof value);
  setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &value, sizeof value);
}

void send_bytes(const Descriptor& socket, std::string_view rest) {
  while (!rest.empty()) {
    const ssize_t size = send(socket.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (size < 0 && errno != EINTR) return;  // the reader will miss the rest, and say so
    if (size > 0) rest.remove_prefix(static_cast<size_t>(size));
  }
}

void send_line(const Descriptor& socket, const json::Value& value) {
  send_bytes(socket, value.dump() + '\n');
}

void send_reply(const Descriptor& socket, json::Value reply) {
  if (reply["attachment"].is_null()) return send_line(socket, reply);
  const json::Value attachment = std::move(*reply.find("attachment"));
  reply.set("attachment", attachment.text().size());
  send_line(socket, reply);
  send_bytes(socket, attachment.text());
}

// Appends to `bytes` until `is_enough` says so.
Result<> receive(const Descriptor& socket, std::string& bytes, const std::function<bool()>& is_enough) {
  std::array<char, 65536> block;
  while (!is_enough()) {
    const ssize_t size = recv(socket.get(), block.data(), block.size(), 0);
    if (size < 0 && errno == EINTR) continue;
    if (size <= 0)
      return tl::make_unexpected(size < 0 && errno == EAGAIN ? "no answer in time" : "the connection closed");
    bytes.append(block.data(), static_cast<size_t>(size));
    if (bytes.size() > longest_line) return tl::make_unexpected("the message is too long");
  }
  return {};
}

Result<json::Value> parse_line(std::string_view line) {
  return json::parse(line).map_error([](const json::SyntaxError& error) { return error.message; });
}

Result<json::Value> receive_request(const Descriptor& socket) {
  std::string line;
  return receive(socket, line, [&] { return line.ends_with('\n'); }).and_then([&] {
    return parse_line(line);
  });
}

Result<json::Value> receive_reply(const Descriptor& socket) {
  std::string bytes;
  size_t end = 0;
  const auto has_line = [&] {
    end = std::min(bytes.find('\n', end), bytes.size());
    return end < bytes.size();
  };
  auto reply = receive(socket, bytes, has_line).and_then([&] {
    return parse_line(std::string_view(bytes).substr(0, end));
  });
  if (!reply || (*reply)["attachment"].is_null()) return reply;

  const auto size = static_cast<size_t>((*reply)["attachment"].integer());
  bytes.erase(0, end + 1).reserve(std::min(size, longest_line));
  return receive(socket, bytes, [&] { return bytes.size() >= size; }).map([&] {
    reply->set("attachment", std::move(bytes));
    return std::move(*reply);
  });
}

}  // namespace

json::Value call(const std::string& socket_path, std::string_view command, json::Value arguments,
                 Timeouts timeouts) {
  const auto unreachable = [&](const std::string& cause) {
    return json::Value::object({{"error", fmt::format("{}: {}", socket_path, cause)}, {"unreachable", true}});
  };
  const sockaddr_un address = address_of(socket_path);
  if (socket_path != address.sun_path) return unreachable("the path is too long for a socket");
  const Descriptor server(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  set_timeout(server, timeouts.reply);
  const auto deadline = std::chrono::steady_clock::now() + timeouts.connect;
  while (connect(server.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    const std::string cause = last_error();
    if (errno == EACCES || std::chrono::steady_clock::now() >= deadline) return unreachable(cause);
    std::this_thread::sleep_for(20ms);
  }
  arguments.set("protocol", protocol);
  arguments.set("command", command);
  send_line(server, arguments);
  auto reply = receive_reply(server);
  return reply ? std::move(*reply) : unreachable(reply.error());
}

RpcServer::RpcServer(std::string path, Handlers handlers)
    : path_(std::move(path)),
      handlers_(std::move(handlers)),
      socket_(checked(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket")) {
  const sockaddr_un address = address_of(path_);
  unlink(path_.c_str());
  checked(bind(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
          "cannot listen on " + path_);
  checked(chmod(path_.c_str(), 0660), "cannot restrict " + path_);  // nobody can connect before listen()
  checked(listen(socket_.get(), 64), "cannot listen on " + path_);
  const std::lock_guard lock(mutex_);
  add_thread();
}

RpcServer::~RpcServer() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  shutdown(socket_.get(), SHUT_RDWR);
  threads_.clear();  // which waits for each
  unlink(path_.c_str());
}

void RpcServer::serve_clients() {
  while (!stopping_) {
    const Descriptor client(accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!client.is_open()) {
      std::this_thread::sleep_for(10ms);
    } else if (become_busy()) {
      serve(client);
      if (!become_idle()) return;
    } else {
      send_line(client, refusal("too many requests at once; try again"));
    }
  }
}

// Sees to it that another thread is free to accept. Returns false if there are too many clients for that.
bool RpcServer::become_busy() {
  const std::lock_guard lock(mutex_);
  if (busy_ >= most_clients) return false;
  ++busy_;
  if (--idle_ == 0 && !stopping_) add_thread();
  return true;
}

// Returns false if the thread should end instead. Idle threads take turns, and malloc would keep as much
// memory for each as its largest request took.
bool RpcServer::become_idle() {
  constexpr size_t most_idle = 2;
  const std::lock_guard lock(mutex_);
  --busy_;
  if (idle_ == most_idle) return false;
  ++idle_;
  return true;
}

void RpcServer::add_thread() {
  threads_.remove_if(
      [](const std::future<void>& thread) { return thread.wait_for(0s) == std::future_status::ready; });
  threads_.push_back(std::async(std::launch::async, [this]() noexcept { serve_clients(); }));
  ++idle_;
}

void RpcServer::serve(const Descriptor& client) const {
  set_timeout(client, 5s);
  const auto request = receive_request(client);
  if (!request) return send_line(client, refusal("bad request: " + request.error()));
  const auto handler = handlers_.find((*request)["command"].text());
  if ((*request)["protocol"].integer() != protocol || handler == handlers_.end()) {
    return send_line(client,
                     refusal("this request is from another release of sosrouter; restart the daemons"));
  }
  ucred peer{};
  socklen_t size = sizeof peer;
  getsockopt(client.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size);
  try {
    send_reply(client, handler->second(*request, peer.uid));
  } catch (const std::exception& error) {
    send_line(client, refusal(error.what()));
  }
}

}  // namespace sos::system
