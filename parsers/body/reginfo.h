// The body of a NOTIFY of the registration event package (RFC 3680).
#pragma once

#include <memory>
#include <string_view>

#include "parsers/text/bounded_list.h"

namespace sos::xml {
class Document;
}

namespace sos::body {

struct RegistrationInfo {
  struct Binding {
    std::string_view address_of_record;
    std::string_view contact;  // a URI; empty if this stands for every contact of the address of record
    bool is_active = false;
  };

  bool is_full = false;  // otherwise it lists only what has changed
  text::BoundedList<Binding, 256> bindings;
};

// Allocates only in its constructor.
class RegistrationInfoReader {
 public:
  RegistrationInfoReader();
  ~RegistrationInfoReader();

  // Returns false if the document is broken or too large. The views in `info` hold until the next call.
  bool read(std::string_view document, RegistrationInfo& info);

 private:
  std::unique_ptr<xml::Document> xml_;
};

}  // namespace sos::body
