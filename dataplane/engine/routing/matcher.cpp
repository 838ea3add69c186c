#include "dataplane/engine/routing/matcher.h"

#include <fmt/core.h>
#include <hs.h>

#include <algorithm>
#include <cstdlib>
#include <numeric>

#include "parsers/text/ascii.h"

namespace sos::routing {
namespace {

constexpr unsigned flags = HS_FLAG_SINGLEMATCH | HS_FLAG_ALLOWEMPTY;

// Takes an escape, a class, a count in braces, the opening of a special group, or one character.
std::string_view take_token(std::string_view& rest) {
  size_t size = 1;
  if (rest.starts_with('[')) {
    size = rest.starts_with("[^") ? 3 : 2;  // a ] right at the start does not close it
    if (rest.size() >= size && rest[size - 1] == '\\') ++size;
    while (size < rest.size() && rest[size] != ']')
      size = rest.substr(size).starts_with("[:") ? text::find_any<']'>(rest, size) + 1
                                                 : size + (rest[size] == '\\' ? 2 : 1);
    ++size;
  }
  if (rest.starts_with('\\'))
    size = rest.starts_with("\\Q") ? std::min(rest.find("\\E"), rest.size()) + 2 : 2;
  if (rest.starts_with("\\x") && !rest.starts_with("\\x{")) size = 4;
  if (rest.starts_with('{')) size = text::find_any<'}'>(rest) + 1;
  if (rest.starts_with("(?")) size = text::find_any<':', ')', '>'>(rest) + 1;
  const std::string_view token = rest.substr(0, size);
  rest.remove_prefix(token.size());
  return token;
}

// Public number metadata lays its patterns out over several lines. One space before a quantifier stays, or
// that would apply to something else.
std::string without_layout(std::string_view rest) {
  if (rest.find("(?x") != std::string_view::npos)
    return std::string(rest);  // Hyperscan does it, comments too
  std::string expression;
  bool follows_blank = false;
  while (!rest.empty()) {
    const std::string_view token = take_token(rest);
    const bool is_blank = text::is_space(token.front());
    const bool is_repeated =
        !rest.empty() && std::string_view("?*+{").find(rest.front()) != std::string_view::npos;
    if (token.front() == '{') {
      std::ranges::remove_copy_if(token, std::back_inserter(expression), text::is_space);
    } else if (!is_blank || (token == " " && !follows_blank && is_repeated)) {
      expression += token;
    }
    follows_blank = is_blank;
  }
  return expression;
}

// Not `$`, which also matches before a final newline.
std::string anchored(const std::string& expression) { return "^(?:" + without_layout(expression) + ")\\z"; }

std::string take_message(hs_compile_error_t* error) {
  std::string message = error->message;
  hs_free_compile_error(error);
  return message;
}

}  // namespace

void Matcher::Free::operator()(hs_database* database) const { hs_free_database(database); }
void Matcher::Free::operator()(hs_scratch* scratch) const { hs_free_scratch(scratch); }

std::string Matcher::literal(std::string_view text) {
  std::string expression;
  for (const char c : text) {
    expression += text::is_alphanumeric(c) ? std::string(1, c)
                                           : fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
  }
  return expression;
}

std::optional<std::string> Matcher::check(const std::string& pattern) {
  if (pattern.empty() || pattern.find('\0') != std::string::npos)
    return "expected a regular expression, such as \"11[0-9]\"";
  // Alone first, so that "1)|(2" cannot break out of its anchors.
  for (const std::string& expression : {pattern, anchored(pattern)}) {
    hs_expr_info_t* info = nullptr;
    hs_compile_error_t* error = nullptr;
    if (hs_expression_info(expression.c_str(), flags, &info, &error) != HS_SUCCESS) {
      return "expected a regular expression that Hyperscan takes: " + take_message(error);
    }
    std::free(info);
  }
  return std::nullopt;
}

// Each letter or sign that no number has is replaced by a class that matches nothing. Hyperscan then refuses
// a pattern that cannot do without one.
bool Matcher::may_match_a_number(const std::string& pattern) {
  const std::string plain = without_layout(pattern);
  if (plain.find("(?x") != std::string::npos) return true;
  std::string expression;
  bool is_changed = false;
  for (std::string_view rest = plain; !rest.empty();) {
    const std::string_view token = take_token(rest);
    const std::string_view letters = token == "\\\\" || token == "\\." || token == "\\-" ? "-" : token;
    const bool is_never =
        token == "\\s" || ((letters.size() == 1 || letters.front() == '[') &&
                           letters.find_first_of("0123456789+*#?.|()^$\\:") == std::string_view::npos);
    is_changed = is_changed || is_never;
    expression += is_never ? "[^\\x00-\\xff]" : token;
  }
  if (widths(plain).most == 0) return false;
  if (!is_changed) return true;
  const auto built = build({expression}, 0, "");
  return built || built.error().find("never match") == std::string::npos;
}

Matcher::Widths Matcher::widths(const std::string& pattern) {
  hs_expr_info_t* info = nullptr;
  hs_compile_error_t* error = nullptr;
  if (hs_expression_info(anchored(pattern).c_str(), flags, &info, &error) != HS_SUCCESS) {
    hs_free_compile_error(error);
    return {};
  }
  const Widths result{info->min_width, info->max_width};
  std::free(info);
  return result;
}

tl::expected<std::shared_ptr<const Matcher>, std::string> Matcher::build(std::vector<std::string> expressions,
                                                                         size_t readers,
                                                                         std::string_view cached) {
  auto matcher = std::make_shared<Matcher>();
  matcher->expressions_ = std::move(expressions);
  if (matcher->expressions_.empty()) return matcher;
  matcher->restore(cached);
  if (const auto error = matcher->database_ ? std::nullopt : matcher->compile())
    return tl::make_unexpected(*error);
  for (size_t i = 0; i < readers; ++i) {
    hs_scratch_t* scratch = nullptr;
    if (hs_alloc_scratch(matcher->database_.get(), &scratch) != HS_SUCCESS) {
      return tl::make_unexpected("no memory for the matcher");
    }
    matcher->scratch_.emplace_back(scratch);
  }
  return matcher;
}

std::optional<std::string> Matcher::compile() {
  std::vector<std::string> texts;
  std::vector<const char*> pointers;
  texts.reserve(expressions_.size());
  pointers.reserve(expressions_.size());
  for (const std::string& expression : expressions_)
    pointers.push_back(texts.emplace_back(anchored(expression)).c_str());
  std::vector<unsigned> ids(texts.size());
  std::iota(ids.begin(), ids.end(), 0);
  const std::vector<unsigned> all_flags(texts.size(), flags);
  hs_database_t* database = nullptr;
  hs_compile_error_t* error = nullptr;
  if (hs_compile_multi(pointers.data(), all_flags.data(), ids.data(), static_cast<unsigned>(texts.size()),
                       HS_MODE_BLOCK, nullptr, &database, &error) != HS_SUCCESS) {
    const std::string what = error->expression < 0
                                 ? "the lists"
                                 : "the pattern " + expressions_[static_cast<size_t>(error->expression)];
    return fmt::format("Hyperscan cannot compile {}: {}", what, take_message(error));
  }
  database_.reset(database);
  return std::nullopt;
}

// All that the bytecode depends on. Hyperscan's own checksum covers the bytecode itself.
std::string Matcher::cache_header() const {
  hs_platform_info_t platform{};
  hs_populate_platform(&platform);
  std::string header =
      fmt::format("sosrouter-matcher 1\n{}\n{} {}\n", hs_version(), platform.tune, platform.cpu_features);
  for (const std::string& expression : expressions_)
    header += fmt::format("{} {}\n", without_layout(expression).size(), without_layout(expression));
  return header + '\n';
}

void Matcher::restore(std::string_view cached) {
  if (cached.empty()) return;
  const std::string header = cache_header();
  if (!cached.starts_with(header)) return;
  cached.remove_prefix(header.size());
  hs_database_t* database = nullptr;
  came_from_cache_ = hs_deserialize_database(cached.data(), cached.size(), &database) == HS_SUCCESS;
  if (came_from_cache_) database_.reset(database);
}

std::string Matcher::serialise() const {
  char* bytes = nullptr;
  size_t size = 0;
  if (!database_ || hs_serialize_database(database_.get(), &bytes, &size) != HS_SUCCESS) return "";
  const std::unique_ptr<char, decltype(&std::free)> owner(bytes, std::free);
  return cache_header().append(bytes, size);
}

void Matcher::scan(std::string_view subject, size_t reader, void* context, Callback callback) const {
  if (!database_) return;
  hs_scan(database_.get(), subject.data(), static_cast<unsigned>(subject.size()), 0, scratch_[reader].get(),
          callback, context);
}

}  // namespace sos::routing
