// Requests that an operator has us put into a dialog: BYE both ways, and the INFO that asks for the location.
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/failover/stateful_proxy.h"

namespace sos::ecscf {

// In each function `call` is the Call-ID's digest.
class Interventions {
 public:
  enum class Result : uint8_t { no_such_call, not_answered, not_offered, no_room, done };

  Interventions(Counters& counters, Dialogs& dialogs, failover::StatefulProxy& stateful,
                failover::TransactionUser& user)
      : counters_(counters), dialogs_(dialogs), stateful_(stateful), user_(user) {}

  Result release(uint64_t call, TimePoint now);
  // Locating takes two steps. Between them the dialog must reach the disk, so that the INFO's CSeq number is
  // not used again after a restart.
  Result prepare_to_locate(uint64_t call);
  Result locate(uint64_t call, TimePoint now);

 private:
  // If there is none, it returns null and sets `result` to the reason.
  Dialog* confirmed_dialog(uint64_t call, Result& result) const;
  bool send(Dialog& dialog, Toward toward, std::string_view method, std::string_view headers,
            std::string_view body, TimePoint now);

  Counters& counters_;
  Dialogs& dialogs_;
  failover::StatefulProxy& stateful_;
  failover::TransactionUser& user_;
};

}  // namespace sos::ecscf
