// A routing.json whose "areas" and "routes" are kept apart if they are large, each under the digest of its
// text. So a change that leaves them alone need not copy, read or store them again.
#pragma once

#include <array>
#include <memory>
#include <string>
#include <string_view>

namespace sos::config {

struct Part {
  std::string digest;
  std::string text;  // empty if it is not at hand

  static std::string digest_of(std::string_view text);
};

struct RoutingFile {
  enum Section : uint8_t { areas, routes };
  static constexpr size_t smallest_part = 65536;

  // The file, with "part/1/DIGEST" as the value of each section that is apart. The 1 is this format's
  // version.
  std::string outline;
  std::array<std::shared_ptr<const Part>, 2> parts;  // by Section; null for one that is in the outline

  // `text` is a whole file or an outline, in UTF-8. It need not be valid. Equal parts are shared with
  // `known`.
  static RoutingFile of(std::string text, const RoutingFile* known = nullptr);

  // These put back the very bytes that were taken out, as far as they are at hand.
  std::string whole() const;
  std::string with(Section section) const;

  std::string digest(Section section) const { return parts[section] ? parts[section]->digest : ""; }
  bool lacks(Section section) const { return parts[section] && parts[section]->text.empty(); }
  bool is_complete() const { return !lacks(areas) && !lacks(routes); }
  bool operator==(const RoutingFile& other) const { return outline == other.outline; }
};

}  // namespace sos::config
