#include "control/capture/sngrep_text.h"

#include <ctime>
#include <sstream>
#include <string>

#include "parsers/text/ascii.h"

namespace sos::capture {
namespace {

// An IPv6 address has no brackets there.
std::optional<inet::Endpoint> endpoint_in(std::string_view word) {
  const size_t colon = word.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  const auto address = inet::Address::parse(word.substr(0, colon));
  const auto port = text::to_number(word.substr(colon + 1), UINT16_MAX);
  if (!address || !port) return std::nullopt;
  return inet::Endpoint{*address, static_cast<uint16_t>(*port)};
}

// 2026/01/01 10:00:00.123456 10.60.0.30:5060 -> 10.60.0.1:5060
std::optional<Message> read_title(std::string_view line) {
  std::tm time{};
  const std::string whole(line.substr(0, 200));
  const char* rest = strptime(whole.c_str(), "%Y/%m/%d %H:%M:%S.", &time);
  if (rest == nullptr) return std::nullopt;
  std::string fraction, from, arrow, to;
  std::istringstream(rest) >> fraction >> from >> arrow >> to;
  const auto source = endpoint_in(from), destination = endpoint_in(to);
  if (arrow != "->" || !source || !destination) return std::nullopt;
  return Message{0, timegm(&time) * 1000000 + text::to_number(fraction, 999999).value_or(0), *source,
                 *destination};
}

}  // namespace

std::vector<Message> read_sngrep_text(std::string_view file) {
  std::vector<Message> messages;
  for (std::string_view rest = text::trim_front(file); !rest.empty();) {
    const std::string_view line = text::before<'\n'>(rest);
    rest = text::from(rest, line.size() + 1);
    const auto title = read_title(line);
    if (!title && messages.empty()) break;
    if (!title) continue;
    if (!messages.empty())
      messages.back().bytes.remove_suffix(static_cast<size_t>(file.end() - line.begin()));
    Message& message = messages.emplace_back(*title);
    message.frame = messages.size();
    message.bytes = rest;
  }
  return messages;
}

}  // namespace sos::capture
