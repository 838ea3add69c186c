#include "control/daemon/local_versions.h"

#include "control/daemon/dataplane_link.h"
#include "parsers/text/clock.h"
#include "system/log.h"

namespace sos::control {

using namespace std::chrono_literals;
using json::Value;
using std::chrono::steady_clock;
using system::is_refusal;

LocalVersions::LocalVersions(ConfigPusher& pusher) : pusher_(pusher) {
  const auto pending = pusher.store().pending_confirmation();
  if (!pending) return;
  // Even if the wall clock has jumped back, wait no longer than --confirm-within asked for.
  const int64_t left = std::clamp<int64_t>(pending->deadline_s - text::seconds_now(), 0, pending->span_s);
  rollback_timer_ = {pending->fallback, steady_clock::now() + 1s * left};
}

// A stored config that the dataplane refuses must not stand in the way of a new one.
system::Result<BaseVersion> LocalVersions::prepare() {
  if (const Value agreed = pusher_.reconcile(ConfigPusher::change_timeouts); is_unanswered(agreed))
    return tl::make_unexpected(agreed["error"].text());
  return BaseVersion{pusher_.current(), pusher_.is_in_force()};
}

Value LocalVersions::commit(const config::RoutingFile& file, const Change& change) {
  const bool needs_confirmation = change.confirm_within_s > 0;
  // Store the deadline before the push, so that a crash cannot leave the change running with no rollback due.
  if (needs_confirmation) {
    const auto noted = set_pending_confirmation(PendingConfirmation{
        pusher_.current()->number, text::seconds_now() + change.confirm_within_s, change.confirm_within_s});
    if (!noted) return system::refusal(noted.error());
    fallback_ = pusher_.current();
  }
  Value pushed = pusher_.run(file, change.who, change.what);
  // Cancel the pending rollback if the dataplane rejected this change, or if this change is a rollback that
  // succeeded. If the dataplane did not answer, the change may be running, so its deadline stays.
  if (needs_confirmation ? has_errors(pushed) : change.is_rollback && !is_refusal(pushed))
    drop_pending_confirmation();
  return pushed;
}

system::Result<bool> LocalVersions::confirm() {
  if (!rollback_timer_) return false;
  fallback_.reset();
  return set_pending_confirmation(std::nullopt).map([] { return true; });
}

void LocalVersions::tick() {
  if (is_unanswered(pusher_.reconcile()) || !rollback_timer_ ||
      steady_clock::now() < rollback_timer_->deadline)
    return;
  const auto old = fallback_ ? *fallback_ : pusher_.store().at_most(rollback_timer_->fallback);
  if (!old)
    log::warning("version {} cannot be read, so the unconfirmed change stays", rollback_timer_->fallback);
  if (old && old->file != pusher_.current()->file) {
    const Value pushed =
        pusher_.run(old->file, "sosrouter-control",
                    fmt::format("automatic rollback to version {}, for want of a confirmation", old->number));
    if (is_refusal(pushed)) log::warning("the automatic rollback failed: {}", pushed["error"].text());
    if (is_unanswered(pushed)) return;  // the next tick tries again
  }
  drop_pending_confirmation();
}

system::Result<> LocalVersions::set_pending_confirmation(const std::optional<PendingConfirmation>& pending) {
  return pusher_.store().set_pending_confirmation(pending).map([&] {
    const std::lock_guard lock(mutex_);
    rollback_timer_.reset();
    if (pending) rollback_timer_ = {pending->fallback, steady_clock::now() + 1s * pending->span_s};
  });
}

void LocalVersions::drop_pending_confirmation() {
  fallback_.reset();
  (void)pusher_.store().set_pending_confirmation(std::nullopt);
  const std::lock_guard lock(mutex_);
  rollback_timer_.reset();
}

Value LocalVersions::unconfirmed() const {
  const std::lock_guard lock(mutex_);
  if (!rollback_timer_) return {};
  const int64_t left =
      std::chrono::ceil<std::chrono::seconds>(rollback_timer_->deadline - steady_clock::now()).count();
  return Value::object(
      {{"fallback", rollback_timer_->fallback}, {"seconds_left", std::max<int64_t>(left, 0)}});
}

}  // namespace sos::control
