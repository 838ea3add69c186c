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

config::RoutingFile ConfigPusher::file_of(std::string text) const {
  const auto known = current();
  return config::RoutingFile::of(std::move(text), known ? &known->file : nullptr);
}

// The dataplane needs no part that it runs already. If it finds fault with that, as one of release 0.1.0
// does, it gets the whole file.
Value ConfigPusher::push(const config::RoutingFile& file) {
  using File = config::RoutingFile;
  const auto send = [&](const std::string& text) {
    return ask_dataplane(run_dir_, "apply", Value::object({{"routing", text}}), change_timeouts);
  };
  const auto running = in_force_ ? current() : nullptr;
  const auto is_there = [&](File::Section section) {
    return !file.parts[section] || (running && running->file.digest(section) == file.digest(section));
  };
  const bool is_brief = (file.parts[File::areas] || file.parts[File::routes]) && is_there(File::areas);
  Value pushed = is_brief ? send(is_there(File::routes) ? file.outline : file.with(File::routes)) : Value();
  if (!is_brief || has_errors(pushed)) pushed = send(file.whole());
  if (is_unanswered(pushed)) agreed_id_.reset();  // the push may or may not have taken effect
  if (is_refusal(pushed)) return pushed;
  agreed_id_ = pushed["id"].text();
  in_force_ = true;
  return pushed;
}

// Push first and store second, so that the store never holds a version that did not run. After a crash
// between the two, reconcile() copies the config from the dataplane.
Value ConfigPusher::run(const config::RoutingFile& file, const std::string& who, const std::string& what,
                        int64_t release) {
  const std::lock_guard lock(push_mutex_);
  // A drain must work on a full disk. New areas that a restart would lose again must not.
  const auto differs = [&](auto section) {
    return !current() || current()->file.digest(section) != file.digest(section);
  };
  const bool has_new_parts = differs(config::RoutingFile::areas) || differs(config::RoutingFile::routes);
  if (const auto kept = has_new_parts ? store_.keep_parts(file) : system::Result<>(); !kept)
    return config::to_refusal({{0, "", kept.error()}});
  Value pushed = push(file);
  if (is_refusal(pushed)) return pushed;
  set_current({current() ? current()->number : 0, file, release});
  unstored_ = {who, what};
  if (const auto stored = store_current(); !stored)
    pushed.find("warnings")
        ->push(stored.error() + "; the change is running, but is missing from the history");
  const int64_t number = current()->number;
  log::info("version {}: {} by {}", release != 0 ? release : number, what, who);
  pushed.set("version", number);
  return pushed;
}

system::Result<> ConfigPusher::store_current() {
  if (!unstored_) return {};
  const auto version = current();
  return store_.add(version->file, unstored_->first, unstored_->second, version->release)
      .map([&](int64_t number) {
        set_current({number, version->file, version->release});
        unstored_.reset();
      });
}

Value ConfigPusher::reconcile(system::Timeouts timeouts) {
  const std::lock_guard lock(push_mutex_);
  (void)store_current();  // the disk may have room again
  Value seen = ask_dataplane(run_dir_, "routing-id", Value::object(), timeouts);
  if (is_refusal(seen) || agreed_id_ == seen["id"].text()) return seen;
  Value running = ask_dataplane(run_dir_, "routing", Value::object({{"outline", true}}), change_timeouts);
  if (!file_of(running["routing"].text()).is_complete())
    running = ask_dataplane(run_dir_, "routing", Value::object(), change_timeouts);
  if (is_refusal(running)) return running;
  const config::RoutingFile file = file_of(running["routing"].text());
  const bool has_config = !file.outline.empty();
  const auto ours = current();
  agreed_id_ = running["id"].text();
  in_force_ = true;
  if (ours ? ours->file == file : !has_config) return seen;
  if (!ours || (has_config && !store_.contains_file(file))) {
    const int64_t number = store_.add(file, "sosrouter-control", "taken over from the dataplane").value_or(0);
    set_current({number, file});
    unstored_.reset();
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
