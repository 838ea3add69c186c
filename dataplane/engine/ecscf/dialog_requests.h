// Requests inside the dialog of an emergency call, from either end.
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/ecscf/locator.h"
#include "dataplane/engine/role/decision.h"

namespace sos::ecscf {

// We may have both peers on one listener. So the Record-Route that faces the PSAP has this URI parameter, by
// which we tell the PSAP's requests from the caller's.
constexpr std::string_view callee_side_parameter = "psap";

class DialogRequests {
 public:
  DialogRequests(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, const Locator& locator,
                 Dialogs& dialogs)
      : node_(node), sink_(sink), counters_(counters), locator_(locator), dialogs_(dialogs) {}

  // True for an emergency INVITE that repeats the headers of a call which has ended. It is a new call.
  bool calls_again(const proxy::Incoming& request, const proxy::RouteSet& routes) const;
  // `token` is that of `routes`.
  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes, const proxy::RouteToken& token,
              role::Decision& decision) const;
  // For a caller's request after the PSAP has dropped our Record-Route. Returns false if no saved call fits.
  bool decide_without_token(const proxy::Incoming& request, role::Decision& decision) const;
  void commit(const proxy::Incoming& request, role::Decision& decision);

 private:
  Dialog* dialog_of(const proxy::Incoming& request, bool from_callee) const;
  void route_to_caller(const proxy::RouteSet& routes, const proxy::RouteToken& token, const Dialog* dialog,
                       role::Decision& decision) const;
  void route_to_callee(const proxy::Incoming& request, const proxy::RouteSet& routes,
                       const proxy::RouteToken& token, const Dialog* dialog, role::Decision& decision) const;
  void follow_saved_call(const Dialog& dialog, role::Decision& decision) const;
  bool decide_for_second_answer(const proxy::Incoming& request, role::Decision& decision) const;
  void end_second_dialog(const proxy::Incoming& bye, bool from_callee);
  void from_caller(const proxy::Incoming& request, const Dialog* dialog, role::Decision& decision) const;
  void update_dialog(const proxy::Incoming& request, Dialog& dialog, role::Decision& decision);
  void record_location(const proxy::Incoming& request, Dialog* dialog);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  const Locator& locator_;
  Dialogs& dialogs_;
};

}  // namespace sos::ecscf
