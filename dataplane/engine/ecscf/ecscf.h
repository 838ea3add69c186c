// The E-CSCF role (TS 24.229 5.11): it takes emergency requests from P-CSCFs, and routes them to PSAPs.
#pragma once

#include "dataplane/engine/ecscf/headers.h"
#include "dataplane/engine/ecscf/locator.h"
#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/role/recognition.h"
#include "dataplane/engine/role/role.h"

namespace sos::ecscf {

using role::Decision;

// A dialog that found no room in the table is still routed, by its token.
class Ecscf : public role::Role {
 public:
  Ecscf(proxy::Context& context, const config::Tables& sizes);

  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision) override;
  void commit(const proxy::Incoming& request, Decision& decision) override;
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                   proxy::Edits& edits) override;
  proxy::Reply give_up(const Flow& caller, const sip::Via& via, std::string_view service) override;
  void on_ended(const proxy::Origin& origin) override;

  // What an operator can do to a live call. The greater of two workers' results is the node's.
  enum class Result : uint8_t { no_such_call, not_answered, not_offered, no_room, done };
  Result release(uint64_t call, proxy::StatefulProxy& proxy, TimePoint now);
  // Two steps, between which the dialog is to reach the disk. So no restart can reuse the INFO's CSeq.
  Result prepare_to_locate(uint64_t call);
  Result locate(uint64_t call, proxy::StatefulProxy& proxy, TimePoint now);

  Dialogs& dialogs() { return dialogs_; }
  const Dialogs& dialogs() const { return dialogs_; }

 private:
  // What decide() leaves for commit().
  struct Pending {
    enum class Kind : uint8_t { nothing, new_call, from_caller, from_callee };
    Kind kind = Kind::nothing;
    Dialog* dialog = nullptr;
    uint32_t area = 0;
  };
  enum class Toward : uint8_t { caller, callee };

  // ecscf.cpp: requests outside a dialog
  void new_call(const proxy::Incoming& request, const role::Recognition& recognition, Decision& decision);
  const routing::Route* route_of_followed(const proxy::Incoming& request, std::string_view service) const;
  void begin_dialog(const proxy::Incoming& request, Decision& decision);
  Flow caller_hop_of(const proxy::Incoming& request);
  Dialog* dialog_of(uint64_t call, std::string_view caller) const;

  // in_dialog.cpp
  void in_dialog(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision);
  void from_caller(const proxy::Incoming& request, Dialog* dialog, Decision& decision);
  void from_callee(const proxy::Incoming& request, const Dialog* dialog, Decision& decision);
  void follow_request(const proxy::Incoming& request, Dialog& dialog, Decision& decision);
  void record_location(const proxy::Incoming& request, Dialog* dialog);
  void confirm(const proxy::Incoming& response, const proxy::BranchToken& token, Dialog& dialog);
  void follow_success(const proxy::Incoming& response, Toward toward, Dialog& dialog, proxy::Edits& edits);

  // interventions.cpp
  Dialog* live_dialog(uint64_t call, Result& result) const;
  bool send_own(Dialog& dialog, Toward toward, std::string_view method, std::string_view headers,
                std::string_view body, proxy::StatefulProxy& proxy, TimePoint now);

  proxy::Context& context_;
  Locator locator_;
  Dialogs dialogs_;
  Pending pending_;
  Scratch scratch_;
};

// A confirmed dialog without a session timer is forgotten after this much silence.
constexpr Duration longest_silence = std::chrono::hours(12);

}  // namespace sos::ecscf
