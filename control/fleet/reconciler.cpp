#include "control/fleet/reconciler.h"

#include <fmt/format.h>

#include "control/fleet/transitions.h"
#include "parsers/text/clock.h"
#include "system/log.h"
#include "system/rpc.h"

namespace sos::fleet {
namespace {

using namespace std::chrono_literals;
using json::Value;
using std::chrono::steady_clock;

constexpr auto longest_rollout = 15min;

// Describes the listener settings that must be equal on all nodes, so that each can use the others' tokens.
// Tokens name a listener by its position. That includes a node's own core listener, whose address differs
// between nodes, so only its IP family is compared. Empty if no listener is shared.
std::string layout_of(const config::Node& node) {
  std::string layout;
  for (size_t i = 0; i < node.listeners.size(); ++i) {
    const config::Listener& listener = node.listeners[i];
    if (!listener.shared && listener.side == config::Side::access) continue;
    const inet::Address& address = listener.address.address;
    const std::string family = address.is_v4() ? "own-ipv4" : "own-ipv6";
    layout += fmt::format("{}={}:{} ", i, listener.shared ? address.to_string() : family,
                          fmt::join(listener.ports, ","));
  }
  const bool shares =
      std::any_of(node.listeners.begin(), node.listeners.end(), std::mem_fn(&config::Listener::shared));
  return shares ? layout : "";
}

}  // namespace

Result<std::optional<std::string>> file_of(const Release& release, LocalNode& local,
                                           const ConfigFiles& config_files) {
  if (auto file = local.file_of(release); file && digest_of(*file) == release.file.digest) return file;
  return config_files.fetch(release.file);
}

Reconciler::Reconciler(const config::Node& node, EtcdStore& etcd_store, LocalNode& local)
    : etcd_store_(etcd_store), local_(local), report_{.layout = layout_of(node)} {
  thread_ = std::thread([this] {
    uint64_t seen = 0;
    do {
      reconcile();
    } while (etcd_store_.wait(seen, view_.ledger.rollout ? 100ms : 1000ms));
  });
}

Reconciler::~Reconciler() {
  etcd_store_.stop();
  thread_.join();
}

void Reconciler::reconcile() {
  const auto fresh = etcd_store_.read();
  if (fresh) view_ = *fresh;
  const Value status = local_.status();
  if (!system::is_refusal(status)) {
    canary_.observe(status, steady_clock::now());
    reconcile_keys(status);  // keys first: with a config, a new node starts to attract calls
  }
  reconcile_config(status);
  update_report(status);
  if (!fresh || !etcd_store_.is_member(view_)) return;
  if (view_.reports.contains(etcd_store_.name()) && view_.reports.at(etcd_store_.name()) == report_) {
    advance_fleet();
  } else {
    (void)etcd_store_.publish(report_);
  }
}

void Reconciler::reconcile_keys(const Value& status) {
  if (view_.key_ring.id.empty()) return;
  last_keys_ = view_.key_ring;
  if (report_.key_ring == last_keys_.id && status["token_keys"].dump() == fingerprints_) return;
  report_.key_ring.clear();
  if (system::is_refusal(local_.use_keys(last_keys_.keys))) return;
  fingerprints_ = local_.status()["token_keys"].dump();
  report_.key_ring = last_keys_.id;
}

void Reconciler::reconcile_config(const Value& status) {
  const Ledger& ledger = view_.ledger;
  // If another node holds the lease for our name, we must not act as the canary of that name.
  const bool name_is_taken = view_.live.contains(etcd_store_.name()) && !etcd_store_.is_member(view_);
  const Release* wanted = release_for(ledger, name_is_taken ? "" : etcd_store_.name());
  if (ledger.rollout && wanted != ledger.stable()) {
    if (!ledger.rollout->canary.empty()) check_canary(*ledger.rollout, status);
    if (report_.refused == wanted->tag()) wanted = ledger.stable();
  }
  if (wanted == nullptr || system::is_refusal(status)) return;
  // Retry a refused release once a minute: the dataplane may have restarted with a node.json that fits it.
  if (report_.refused == wanted->tag() && steady_clock::now() - refused_at_ < 1min) return;
  const LocalNode::Running running = local_.running();
  if (running.number != wanted->number || running.digest != wanted->file.digest) run(*wanted);
}

void Reconciler::run(const Release& release) {
  const auto file = file_of(release, local_, etcd_store_.config_files());
  if (!file) return;
  if (!*file) return refuse(release, "finds its file in etcd damaged or missing");
  const Value reply = local_.run(release, **file);
  if (!reply["errors"].items().empty()) {
    const Value& error = reply["errors"].items().front();
    refuse(release, fmt::format("refuses it: {}: {}", error["key"].text(), error["message"].text()));
  } else if (report_.refused == release.tag() && !system::is_refusal(reply)) {
    report_.refused.clear();
  }
}

void Reconciler::check_canary(const Rollout& rollout, const Value& status) {
  const std::string tag = rollout.release.tag();
  if (report_.refused == tag) return;
  if (canary_run_.tag != tag) {  // a restart of control also starts the canary period again
    canary_run_ = {tag};
    canary_.begin(status);
  }
  if (report_.running != tag) return;
  if (!canary_run_.since) canary_run_.since = steady_clock::now();
  // The canary keeps checking until the other nodes follow, which an etcd outage may delay.
  const bool is_over = steady_clock::now() - *canary_run_.since >= rollout.watch_ms * 1ms;
  const std::string objection = rollout.watch_ms > 0 ? canary_.objection(status, is_over) : "";
  if (!objection.empty()) {
    canary_.forget(steady_clock::now());
    refuse(rollout.release, objection);
  } else if (is_over) {
    report_.passed = tag;
  }
}

void Reconciler::refuse(const Release& release, const std::string& why) {
  report_.refused = release.tag();
  report_.why = why.substr(0, 500);
  refused_at_ = steady_clock::now();
  log::warning("version {}: this node {}", release.number, why);
}

void Reconciler::update_report(const Value& status) {
  const LocalNode::Running running = local_.running();
  report_.number = running.number;
  report_.running = Release{running.number, {.digest = running.digest}}.tag();
  report_.has_dataplane = !system::is_refusal(status);
  report_.can_route = status["can_route"].is_true();
  report_.drained = status["drained"].is_true();
  const std::string under_way = view_.ledger.rollout ? view_.ledger.rollout->release.tag() : "";
  if (rollout_seen_.first != under_way) rollout_seen_ = {under_way, steady_clock::now()};
}

// Writes the next state of the rollout and of the key rotation. A write that fails or loses the
// compare-and-swap is ignored: the next round starts from a fresh read.
void Reconciler::advance_fleet() {
  if (const auto ring = next_key_ring(view_, last_keys_)) (void)etcd_store_.replace(view_, *ring);
  auto ledger = next_ledger(view_, etcd_store_.name(), text::seconds_now());
  if (!ledger && view_.ledger.rollout && steady_clock::now() - rollout_seen_.second > longest_rollout)
    ledger =
        stop_rollout(view_.ledger, fmt::format("it had not ended after {} minutes", longest_rollout.count()));
  if (ledger) (void)etcd_store_.replace(view_, *ledger);
}

}  // namespace sos::fleet
