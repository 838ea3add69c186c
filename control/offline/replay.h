// Runs the messages of a capture through a routing config, each as if a phone had sent it.
#pragma once

#include <map>

#include "control/capture/reader.h"
#include "control/offline/offline_engine.h"

namespace sos::offline {

class Replay {
 public:
  explicit Replay(std::unique_ptr<OfflineEngine> engine) : engine_(std::move(engine)) {}

  // As explain's, without the message. A 2xx to a REGISTER registers its phone from then on.
  json::Value decide(const capture::Message& message);

 private:
  std::unique_ptr<OfflineEngine> engine_;
  std::map<std::string, OfflineEngine::Sent> registering_;  // by source, Call-ID and CSeq
  sip::Message parsed_;
};

}  // namespace sos::offline
