// Runs the messages of a capture through a routing config, each as if a phone had sent it.
#pragma once

#include <map>

#include "control/capture/reader.h"
#include "control/offline/offline_engine.h"

namespace sos::offline {

class Replay {
 public:
  explicit Replay(std::unique_ptr<OfflineEngine> engine) : engine_(std::move(engine)) {}

  // Returns the verdict as `sosctl explain` does, without the outgoing message. After a 2xx to a REGISTER,
  // that phone counts as registered.
  json::Value decide(const capture::Message& message);

 private:
  std::unique_ptr<OfflineEngine> engine_;
  std::map<std::string, OfflineEngine::Sent> registering_;  // by source, Call-ID and CSeq
  sip::Message parsed_;
};

}  // namespace sos::offline
