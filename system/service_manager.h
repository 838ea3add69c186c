// What the daemons tell systemd. Without it, these do nothing.
#pragma once

namespace sos::system {

void notify_ready();
// The watchdog's heartbeat. It never waits, and does nothing before notify_ready() or after
// notify_stopping().
void notify_alive();
// Turns the watchdog off, so that only the unit's TimeoutStopSec limits the stop. It never waits.
void notify_stopping();

}  // namespace sos::system
