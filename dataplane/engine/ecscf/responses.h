// The responses that pass an E-CSCF, in either direction: how they are edited, and what they change in the
// dialog.
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/proxy/incoming.h"
#include "dataplane/engine/role/scratch.h"

namespace sos::ecscf {

class Responses {
 public:
  Responses(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, Dialogs& dialogs)
      : node_(node), sink_(sink), counters_(counters), dialogs_(dialogs) {}

  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                   role::Scratch& scratch);

 private:
  void from_caller(const proxy::Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                   role::Scratch& scratch);
  void on_bye_answered(const proxy::Incoming& response, Dialog& dialog);
  void undo_refresh(Dialog& dialog);
  void confirm(const proxy::Incoming& response, const proxy::BranchToken& token, Dialog& dialog,
               role::Scratch& scratch);
  void on_further_answer(const proxy::Incoming& response, Dialog& dialog);
  // For 101 to 299. `toward` is where the response goes.
  void on_progress(const proxy::Incoming& response, Toward toward, Dialog& dialog, proxy::Edits& edits,
                   role::Scratch& scratch);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  Dialogs& dialogs_;
};

}  // namespace sos::ecscf
