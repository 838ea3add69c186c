#include "control/console/token.h"

#include <sodium.h>

#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::console {
namespace {

std::array<unsigned char, 32> digest_of(std::string_view token) {
  std::array<unsigned char, 32> digest{};
  crypto_hash_sha256(digest.data(), reinterpret_cast<const unsigned char*>(token.data()), token.size());
  return digest;
}

}  // namespace

system::Result<Token> Token::from_file(std::string_view file) {
  const std::string content = text::to_utf8(file).value_or("");
  const std::string_view word = text::trim(content);
  const auto is_plain = [](char c) { return c > ' ' && c <= '~'; };  // a browser sends no others in a header
  if (word.empty() || word.size() > 1024 || !text::all_of(word, is_plain))
    return tl::make_unexpected(
        "it must hold one word of at most 1024 ASCII characters, such as `openssl rand -hex 24` prints");
  Token token;
  token.digest_ = digest_of(word);
  token.is_short_ = word.size() < 16;
  return token;
}

bool Token::admits(std::string_view authorization) const {
  constexpr std::string_view scheme = "Bearer ";
  if (!text::starts_any_case(authorization, scheme)) return false;
  const auto offered = digest_of(text::trim(authorization.substr(scheme.size())));
  return sodium_memcmp(offered.data(), digest_.data(), digest_.size()) == 0;
}

}  // namespace sos::console
