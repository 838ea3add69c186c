// An emergency or test request outside a dialog (TS 24.229 5.11.2).
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/ecscf/locator.h"
#include "dataplane/engine/role/dialog_routes.h"
#include "dataplane/engine/role/recognition.h"

namespace sos::ecscf {

class InitialRequests {
 public:
  InitialRequests(const proxy::LocalNode& node, output::Sink& sink, const Locator& locator, Dialogs& dialogs)
      : node_(node), sink_(sink), locator_(locator), dialogs_(dialogs) {}

  void decide(const proxy::Incoming& request, const role::Recognition& recognition,
              role::Decision& decision) const;
  // Saves the call. If the table has no room for it, the call is still routed, and its dialog by its token.
  void commit(const proxy::Incoming& request, role::Decision& decision);

 private:
  const routing::Route* route_of_invite(const proxy::Incoming& request, std::string_view service) const;
  Flow caller_hop_of(const proxy::Incoming& request, const role::DialogRoute& way_back);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  const Locator& locator_;
  Dialogs& dialogs_;
};

}  // namespace sos::ecscf
