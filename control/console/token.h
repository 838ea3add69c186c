// The secret that every request to the console's API must carry.
#pragma once

#include <array>
#include <string>

#include "system/files.h"

namespace sos::console {

class Token {
 public:
  // `file` is the content of console.token_file: one word, in any of Unicode's encodings.
  static system::Result<Token> from_file(std::string_view file);

  // Takes the value of an Authorization header. Its time tells nothing about the token, not even its length.
  bool admits(std::string_view authorization) const;
  bool is_easy_to_guess() const { return is_short_; }

 private:
  std::array<unsigned char, 32> digest_{};
  bool is_short_ = false;
};

}  // namespace sos::console
