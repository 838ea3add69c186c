#include "control/daemon/config_pusher.h"

#include "control/daemon/dataplane_link.h"
#include "system/log.h"

namespace sos::control {

using json::Value;
using system::is_refusal;

ConfigPusher::ConfigPusher(const config::Node& node)
    : run_dir_(node.run_dir), store_(node.state_dir + "/control.db") {
  if (auto newest = store_.at_most()) set_current(std::move(*newest));
}

Value ConfigPusher::push(const std::string& file) {
  Value pushed = ask_dataplane(run_dir_, "apply", Value::object({{"routing", file}}), change_timeouts);
  if (is_unanswered(pushed)) agreed_id_.reset();  // the push may or may not have taken effect
  if (is_refusal(pushed)) return pushed;
  agreed_id_ = pushed["id"].text();
  in_force_ = true;
  return pushed;
}

// Push first and store second, so that the store never holds a version that did not run. After a crash
// between the two, reconcile() copies the config from the dataplane.
Value ConfigPusher::run(const std::string& file, const std::string& who, const std::string& what,
                        int64_t release) {
  const std::lock_guard lock(push_mutex_);
  Value pushed = push(file);
  if (is_refusal(pushed)) return pushed;
  const auto stored = store_.add(file, who, what, release);
  if (!stored)
    pushed.find("warnings")
        ->push(stored.error() + "; the change is running, but is missing from the history");
  const int64_t number = stored.value_or(current() ? current()->number : 0);
  set_current({number, file, release});
  log::info("version {}: {} by {}", release != 0 ? release : number, what, who);
  pushed.set("version", number);
  return pushed;
}

Value ConfigPusher::reconcile(system::Timeouts timeouts) {
  const std::lock_guard lock(push_mutex_);
  Value seen = ask_dataplane(run_dir_, "routing-id", Value::object(), timeouts);
  if (is_refusal(seen) || agreed_id_ == seen["id"].text()) return seen;
  Value running = ask_dataplane(run_dir_, "routing", Value::object(), change_timeouts);
  if (is_refusal(running)) return running;
  const std::string& file = running["routing"].text();
  const auto ours = current();
  agreed_id_ = running["id"].text();
  in_force_ = true;
  if (ours ? ours->file == file : file.empty()) return seen;
  if (!ours || (!file.empty() && !store_.contains_file(file))) {
    const int64_t number = store_.add(file, "sosrouter-control", "taken over from the dataplane").value_or(0);
    set_current({number, file});
    log::info("version {}: taken over from the dataplane", number);
    return seen;
  }
  in_force_ = false;
  Value pushed = push(ours->file);
  if (is_refusal(pushed)) {
    log::warning("the dataplane did not take the stored config: {}", pushed["error"].text());
  } else {
    log::info("pushed the stored config to the dataplane");
  }
  return pushed;
}

std::shared_ptr<const Version> ConfigPusher::current() const {
  const std::lock_guard lock(current_mutex_);
  return current_;
}

void ConfigPusher::set_current(Version version) {
  const std::lock_guard lock(current_mutex_);
  current_ = std::make_shared<const Version>(std::move(version));
}

}  // namespace sos::control
