// What goes first when capacity is short (TS 24.229 5.2.10.1).
#pragma once

#include <cstdint>

namespace sos {

enum class Urgency : uint8_t {
  emergency,  // requests, their responses and dialogs, sos registrations, callbacks and probe answers
  ongoing,    // ordinary work in progress, whose loss would waste what has been done
  fresh,      // new ordinary requests
};

}  // namespace sos
