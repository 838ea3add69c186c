#include "parsers/body/parts.h"

#include "parsers/sip/lists.h"
#include "parsers/text/search.h"

namespace sos::body {
namespace {

constexpr int max_depth = 3;
constexpr size_t npos = std::string_view::npos;

std::string_view take_line(std::string_view& lines) {
  const std::string_view line = text::before<'\n'>(lines);
  lines = text::from(lines, line.size() + 1);
  return line;
}

// The next line from `start` on that is "--boundary", alone or closing.
size_t find_delimiter(std::string_view body, std::string_view boundary, size_t start) {
  const std::string_view rest = text::from(body, start);
  size_t found = npos;
  const auto is_at = [&](size_t at) {
    const std::string_view line = text::before<'\n'>(text::from(rest, at));
    if (!line.starts_with("--") || !line.substr(2).starts_with(boundary)) return false;
    const std::string_view tail = text::trim(line.substr(2 + boundary.size()));
    if (tail.empty() || tail == "--") found = start + at;
    return found != npos;
  };
  constexpr char folded_line_feed = '\n' | 0x20;  // as find_where compares it
  if (!is_at(0))
    text::find_where<folded_line_feed, '-', '-'>(
        rest, [&](size_t at) { return rest[at] == '\n' && is_at(at + 1); });
  return found;
}

// Takes a part's headers off `part`, and returns its Content-Type.
std::string_view take_headers(std::string_view& part, std::string_view& id) {
  std::string_view type = "text/plain";
  // Some phones leave out the blank line. No header starts as XML or SDP does.
  while (!part.starts_with('<') && !part.starts_with("v=0")) {
    std::string_view line = take_line(part);
    if (text::trim(line).empty()) break;
    while (!part.empty() && (part.front() == ' ' || part.front() == '\t')) {
      line = {line.data(), line.size() + 1 + take_line(part).size()};
    }
    const std::string_view name = text::before<':'>(line);
    if (text::equals_any_case(text::trim(name), "Content-Type")) type = text::from(line, name.size() + 1);
    if (text::equals_any_case(text::trim(name), "Content-ID"))
      id = text::trim(text::from(line, name.size() + 1));
  }
  return type;
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by max_depth
void split(std::string_view content_type, const Part& outer, int depth, Parts& parts) {
  const std::string_view type = text::trim(text::before<';'>(content_type));
  if (!text::starts_any_case(type, "multipart/")) {
    parts.push({type, outer.content, outer.whole, outer.id});
    return;
  }
  const std::string_view boundary = text::unquote(sip::find_parameter(content_type, "boundary").value_or(""));
  if (boundary.empty() || depth == max_depth) return;
  const std::string_view body = outer.content;
  for (size_t start = find_delimiter(body, boundary, 0); start != npos;) {
    const size_t headers = text::find_any<'\n'>(body, start) + 1;
    const size_t next = find_delimiter(body, boundary, headers);
    if (next == npos || body.substr(start + 2 + boundary.size()).starts_with("--")) return;
    std::string_view content = text::slice(body, headers, next);
    std::string_view id;
    const std::string_view inner_type = take_headers(content, id);
    if (content.ends_with('\n')) content.remove_suffix(content.ends_with("\r\n") ? 2 : 1);
    split(inner_type, {{}, content, text::slice(body, start, next), id}, depth + 1, parts);
    start = next;
  }
}

}  // namespace

Parts split_parts(std::string_view content_type, std::string_view body) {
  Parts parts;
  if (!body.empty()) split(content_type, {{}, body, body}, 0, parts);
  return parts;
}

bool offers_circuit_media(std::string_view sdp) {
  while (!sdp.empty()) {
    const std::string_view line = take_line(sdp);
    if (line.starts_with("c=PSTN ")) return true;
    if (!line.starts_with("m=")) continue;
    const size_t protocol = text::find_any<' '>(line, text::find_any<' '>(line) + 1) + 1;
    if (text::before<' ', '\r'>(text::from(line, protocol)) == "PSTN") return true;
  }
  return false;
}

}  // namespace sos::body
