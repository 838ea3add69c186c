#include "control/fleet/etcd.h"

#include <fmt/core.h>
#include <sodium.h>

#include <cstdlib>

namespace sos::fleet {
namespace {

using namespace std::chrono_literals;
using json::Value;

constexpr int base64_variant = sodium_base64_VARIANT_ORIGINAL;

std::string to_base64(std::string_view bytes) {
  std::string text(sodium_base64_encoded_len(bytes.size(), base64_variant), '\0');
  sodium_bin2base64(text.data(), text.size(), reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size(),
                    base64_variant);
  text.pop_back();
  return text;
}

std::string from_base64(const std::string& text) {
  std::string bytes(text.size(), '\0');
  size_t size = 0;
  const int failed = sodium_base642bin(reinterpret_cast<uint8_t*>(bytes.data()), bytes.size(), text.data(),
                                       text.size(), nullptr, &size, nullptr, base64_variant);
  bytes.resize(failed == 0 ? size : 0);
  return bytes;
}

// The gateway puts 64-bit numbers in quotes.
int64_t quoted_number(const Value& value) { return std::strtoll(value.text().c_str(), nullptr, 10); }

void ignore_reply(const Value&) {}

}  // namespace

system::HttpRequest Etcd::blank_request() const {
  return {.content_type = "application/json",
          .timeout = 3s,
          .largest_answer = size_t{16} << 20,
          .ca = settings_.ca,
          .certificate = settings_.certificate,
          .private_key = settings_.private_key};
}

Value Etcd::key_of(const std::string& key) const {
  return Value::object({{"key", to_base64(settings_.prefix + key)}});
}

Value Etcd::range_of(const std::string& prefix) const {
  Value range = key_of(prefix);
  range.set("range_end", to_base64(settings_.prefix + prefix + "\xff"));  // sorts after any UTF-8
  return range;
}

Result<Value> Etcd::call(const std::string& path, const Value& request) {
  std::unique_lock lock(mutex_);
  if (idle_.empty()) idle_.push_back(std::make_unique<system::HttpPost>(blank_request()));
  auto post = std::move(idle_.back());
  idle_.pop_back();
  lock.unlock();

  Value reply;
  std::string troubles;
  for (size_t tried = 0, first = preferred_; tried < settings_.etcd.size() && reply.is_null(); ++tried) {
    const size_t endpoint = (first + tried) % settings_.etcd.size();
    post->set_request(settings_.etcd[endpoint] + "/v3/" + path, request.dump());
    const auto answer = post->perform();
    Value parsed = json::parse(answer ? *answer : post->failed_answer()).value_or(Value());
    if (parsed.find("result") != nullptr) parsed = Value(parsed["result"]);  // a streaming call's wrapper
    if (answer && !parsed["header"].is_null()) {
      preferred_ = endpoint;
      reply = std::move(parsed);
      break;
    }
    std::string why = parsed["error"].is_null() ? post->diagnosis() : parsed["error"].text();
    if (!answer && answer.error() == "HTTP status 404" && parsed.is_null())
      why = "HTTP status 404; if etcd reads a config file, that needs `enable-grpc-gateway: true`";
    if (why.empty()) why = answer ? "the answer is not etcd's" : answer.error();
    troubles += fmt::format("{}{}: {}", troubles.empty() ? "" : "; ", settings_.etcd[endpoint], why);
  }

  lock.lock();
  idle_.push_back(std::move(post));
  if (reply.is_null()) return tl::make_unexpected("cannot use etcd (" + troubles + ")");
  return reply;
}

Result<std::vector<Etcd::Entry>> Etcd::read(const std::string& prefix, Part part) {
  Value request = range_of(prefix);
  request.set("keys_only", part == Part::keys);
  return call("kv/range", request).map([&](const Value& reply) {
    std::vector<Entry> entries;
    for (const Value& item : reply["kvs"].items()) {
      entries.push_back({from_base64(item["key"].text()).erase(0, settings_.prefix.size()),
                         from_base64(item["value"].text()), quoted_number(item["mod_revision"])});
    }
    return entries;
  });
}

Result<> Etcd::put(const std::string& key, std::string_view value, int64_t lease) {
  Value request = key_of(key);
  request.set("value", to_base64(value));
  request.set("lease", std::to_string(lease));
  return call("kv/put", request).map(ignore_reply);
}

Result<bool> Etcd::put_if(const std::string& key, std::string_view value, int64_t revision) {
  Value request = Value::object();
  Value& condition = request.set("compare", Value::array()).push(key_of(key));
  condition.set("target", "MOD");
  condition.set("mod_revision", std::to_string(revision));
  request.set("success", Value::array())
      .push(Value::object())
      .set("request_put", key_of(key))
      .set("value", to_base64(value));
  return call("kv/txn", request).map([](const Value& reply) { return reply["succeeded"].is_true(); });
}

Result<> Etcd::erase(const std::string& key) { return call("kv/deleterange", key_of(key)).map(ignore_reply); }

Result<> Etcd::erase_all(const std::string& prefix) {
  return call("kv/deleterange", range_of(prefix)).map(ignore_reply);
}

Result<int64_t> Etcd::grant_lease(std::chrono::seconds span) {
  return call("lease/grant", Value::object({{"TTL", span.count()}})).map([](const Value& reply) {
    return quoted_number(reply["ID"]);
  });
}

Result<bool> Etcd::renew_lease(int64_t lease) {
  return call("lease/keepalive", Value::object({{"ID", std::to_string(lease)}})).map([](const Value& reply) {
    return quoted_number(reply["TTL"]) > 0;
  });
}

Result<> Etcd::revoke_lease(int64_t lease) {
  return call("lease/revoke", Value::object({{"ID", std::to_string(lease)}})).map(ignore_reply);
}

Etcd::WatchEnd Etcd::watch(const std::string& prefix, int64_t& revision, const std::function<void()>& changed,
                           const std::atomic<bool>& stop) {
  Value range = range_of(prefix);
  if (revision != 0) range.set("start_revision", std::to_string(revision + 1));
  WatchEnd end = WatchEnd::interrupted;
  system::HttpRequest request = blank_request();
  request.url = settings_.etcd[preferred_] + "/v3/watch";
  request.body = Value::object({{"create_request", range}}).dump();
  request.timeout = 1min;
  request.stop = &stop;
  request.each_line = [&](std::string_view line) {
    const Value message = json::parse(line).value_or(Value());
    const Value& result = message["result"];
    if (revision == 0) revision = quoted_number(result["header"]["revision"]);
    for (const Value& event : result["events"].items()) revision = quoted_number(event["kv"]["mod_revision"]);
    if (!result["compact_revision"].is_null()) end = WatchEnd::compacted;
    changed();
    return !result.is_null() && !result["canceled"].is_true();
  };
  (void)system::HttpPost(std::move(request)).perform();
  return end;
}

}  // namespace sos::fleet
