#include "control/importing/xml_tags.h"

#include "parsers/text/ascii.h"

namespace sos::importing {

std::string_view XmlTag::attribute(std::string_view key) const {
  for (std::string_view rest = attributes;;) {
    const size_t open = rest.find_first_of("\"'");
    const size_t close = open < rest.size() ? rest.find(rest[open], open + 1) : open;
    if (close == std::string_view::npos) return "";
    if (text::trim(text::before<'='>(rest)) == key) return text::slice(rest, open + 1, close);
    rest.remove_prefix(close + 1);
  }
}

std::optional<XmlTag> next_tag(std::string_view xml, size_t from) {
  size_t begin = xml.find('<', from);
  for (; begin < xml.size(); begin = xml.find('<', begin)) {
    const std::string_view rest = xml.substr(begin);
    if (!rest.starts_with("<!") && !rest.starts_with("<?")) break;
    begin = xml.find(rest.starts_with("<!--") ? "-->" : rest.starts_with("<![CDATA[") ? "]]>" : ">", begin);
  }
  size_t last = xml.find_first_of("\"'>", begin);
  while (last < xml.size() && xml[last] != '>') {
    last = xml.find(xml[last], last + 1);
    if (last < xml.size()) last = xml.find_first_of("\"'>", last + 1);
  }
  if (last == std::string_view::npos) return std::nullopt;
  const bool is_end = xml[begin + 1] == '/';
  const std::string_view inside = text::slice(xml, begin + (is_end ? 2 : 1), last);
  const std::string_view written = inside.substr(0, inside.find_first_of(" \t\r\n/"));
  return XmlTag{.begin = begin,
                .end = last + 1,
                .written = written,
                .name = written.substr(written.find(':') + 1),
                .attributes = inside.substr(written.size()),
                .opens = !is_end,
                .closes = is_end || inside.ends_with('/')};
}

}  // namespace sos::importing
