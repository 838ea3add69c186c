// Walks over the tags of an XML file of any size and depth, without building a tree. It checks nothing: GDAL
// refuses a file that is not well-formed.
#pragma once

#include <optional>
#include <string_view>

namespace sos::importing {

struct XmlTag {
  size_t begin = 0, end = 0;  // in the file, with the brackets
  std::string_view written;   // the name with its prefix
  std::string_view name;      // without it
  std::string_view attributes;
  bool opens = false, closes = false;  // both for <empty/>

  // Empty if there is none.
  std::string_view attribute(std::string_view key) const;
};

// The first tag at or behind `from`. Comments, CDATA sections and declarations are skipped.
std::optional<XmlTag> next_tag(std::string_view xml, size_t from);

}  // namespace sos::importing
