#pragma once

#include <functional>

#include "dataplane/engine/proxy/edits.h"
#include "parsers/text/buffer.h"

namespace sos::role {

// Holds the texts that a role makes up for one message, such as new header values.
class Scratch {
 public:
  // Returns what `write` appends to the buffer that it is given; empty if there was no room for all of it.
  template <class Write>
  std::string_view make(Write write) {
    const size_t start = text_.size();
    write(text_);
    return text_.overflowed() ? "" : text::slice(text_.view(), start, text_.size());
  }
  std::string_view copy(std::string_view text) {
    return make([&](auto& out) { out << text; });
  }
  std::string_view number(uint64_t value, std::string_view rest = "") {
    return make([&](auto& out) { out.number(value) << rest; });
  }

  // For text that is about to be freed: each added header whose value lies in `doomed` gets a copy instead.
  void copy_values_from(std::string_view doomed, proxy::Edits& edits) {
    // NOLINTNEXTLINE(modernize-loop-convert): the list's iterators are const
    for (size_t i = 0; i < edits.add.size(); ++i) {
      std::string_view& value = edits.add[i].value;
      if (std::less_equal<>()(doomed.begin(), value.begin()) && std::less<>()(value.begin(), doomed.end()))
        value = copy(value);
    }
  }

 private:
  text::Buffer<32768> text_;
};

}  // namespace sos::role
