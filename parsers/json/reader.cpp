// Builds a Value with simdjson's On Demand API, since only that API reports an error's position. On Demand
// validates only the values that are read, so every value is visited.
#include <simdjson.h>

#include <algorithm>

#include <charconv>
#include <utility>
#include "parsers/json/value.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::json {

namespace ondemand = simdjson::ondemand;

class Reader {
 public:
  explicit Reader(const std::string& text) : padded_(text), text_(padded_) {
    for (size_t at = 0; (at = text::find_any<'\r', '\n'>(text_, at)) < text_.size(); ++at) {
      if (!text::from(text_, at).starts_with("\r\n")) line_ends_.push_back(at);
    }
  }

  tl::expected<Value, SyntaxError> read() {
    if (const auto error = check_outline()) return tl::make_unexpected(*error);
    ondemand::parser parser;
    ondemand::document document;
    ondemand::value top;
    Value result;
    simdjson::error_code error = parser.iterate(padded_).get(document);
    if (error != simdjson::SUCCESS)
      return tl::make_unexpected(SyntaxError{1, simdjson::error_message(error)});
    error = document.get_value().get(top);
    if (error == simdjson::SUCCESS) error = read(top, result);
    if (error == simdjson::SUCCESS) return result;
    const char* position = nullptr;
    const bool in_value = error != simdjson::TAPE_ERROR;
    if (in_value || document.current_location().get(position) != simdjson::SUCCESS) position = last_value_;
    return tl::make_unexpected(SyntaxError{line_at(position), describe(error)});
  }

 private:
  static constexpr size_t max_depth = 64;

  static std::string describe(simdjson::error_code error) {
    switch (error) {
      case simdjson::STRING_ERROR: return R"(bad escape in a string; write a backslash as \\)";
      case simdjson::NUMBER_ERROR: return R"(not a JSON number; put digits that start with 0 in quotes)";
      default:
        return "not valid JSON here; look for a missing or extra comma, a missing colon, a comment, or text "
               "without double quotes";
    }
  }

  int line_at(const char* position) const {
    const auto offset = static_cast<size_t>(position - text_.data());
    return 1 + static_cast<int>(std::lower_bound(line_ends_.begin(), line_ends_.end(), offset) -
                                line_ends_.begin());
  }

  // The faults that simdjson reports without a position: encoding, open strings, and unbalanced brackets.
  std::optional<SyntaxError> check_outline() const {
    const auto error = [&](size_t at, const char* message) {
      return SyntaxError{line_at(text_.data() + at), message};
    };
    const size_t first = text_.size() - text::trim_front(text_).size();
    if (first == text_.size()) return error(0, "the file is empty; expected a JSON object");
    if (text_[first] != '{') return error(first, "expected a JSON object, which starts with {");
    std::vector<size_t> open;
    bool in_string = false;
    for (size_t at = first, length = 0; at < text_.size(); at += length) {
      // Most of a large file is numbers.
      while (!open.empty() && at + 1 < text_.size() && text_[at] >= ',' && text_[at] <= '9') ++at;
      length = text_[at] > 0 ? 1 : text::utf8_length(text_.substr(at));
      if (length == 0) return error(at, "this line is not UTF-8; save the file as UTF-8");
      const char c = text_[at];
      if (in_string) {
        if (c == '\n' || c == '\r') return error(at, "a string is not closed on its line");
        if (static_cast<unsigned char>(c) < ' ')
          return error(at, R"(a control character in a string; write a tab as \t)");
        const std::string_view rest = text_.substr(at);
        if (rest.starts_with("\\\"") || rest.starts_with("\\\\")) length = 2;
        in_string = c != '"';
      } else if (open.empty() && at != first && !text::is_space(c)) {
        return error(at, "text after the closing }");
      } else if (length > 1) {
        return error(
            at, "a character that JSON allows only in strings, such as a curly quote or a no-break space");
      } else if (c == '{' || c == '[') {
        open.push_back(at);
        if (open.size() > max_depth) return error(at, "nested too deeply");
      } else if (c == '}' || c == ']') {
        if (text_[open.back()] != (c == '}' ? '{' : '['))
          return error(at, "this bracket does not match the one that is open");
        open.pop_back();
      } else {
        in_string = c == '"';
      }
    }
    if (in_string) return error(text_.size() - 1, "a string is not closed on its line");
    if (!open.empty()) return error(open.back(), "the bracket that opens here is never closed");
    return std::nullopt;
  }

  // If `text` starts with nested arrays that hold only numbers, stores them in `out` as a matrix. Otherwise
  // returns false and leaves `out` unchanged.
  static bool read_matrix(std::string_view text, Value& out) {
    if (!text::trim_front(text.substr(1)).starts_with('[')) return false;
    const auto in_number = [](char c) {
      return text::is_digit(c) || c == '.' || c == '-' || c == '+' || c == 'e' || c == 'E';
    };
    std::string packed;
    bool after_value = false;
    for (size_t at = 0, depth = 0; depth > 0 || at == 0;) {
      const char c = text[at];  // check_outline has found the closing bracket
      size_t end = at + 1;
      if (text::is_space(c)) {
        at = end;
        continue;
      }
      if (after_value != (c == ',' || c == ']')) return false;
      if (text::is_digit(c) || c == '-') {
        while (in_number(text[end])) ++end;
        double number = 0;
        if (std::from_chars(&text[at], &text[end], number).ptr != &text[end]) return false;
      } else if (c == '[' || c == ']') {
        c == '[' ? ++depth : --depth;
      } else if (c != ',') {
        return false;
      }
      after_value = c != '[' && c != ',';
      packed += text::slice(text, std::exchange(at, end), end);
    }
    out.type_ = Value::Type::matrix;
    out.text_ = std::move(packed);
    return true;
  }

  // NOLINTBEGIN(misc-no-recursion): bounded by max_depth
  simdjson::error_code read(ondemand::value source, Value& out) {
    const std::string_view token = source.raw_json_token();
    last_value_ = token.data();
    out.line_ = line_at(token.data());
    ondemand::json_type type{};
    SIMDJSON_TRY(source.type().get(type));
    if (type == ondemand::json_type::object) return read_object(source, out);
    if (type == ondemand::json_type::array &&
        read_matrix(text::from(text_, static_cast<size_t>(token.data() - text_.data())), out))
      return simdjson::SUCCESS;  // simdjson skips what it is not asked for
    if (type == ondemand::json_type::array) return read_array(source, out);
    if (type == ondemand::json_type::string) {
      std::string_view content;
      SIMDJSON_TRY(source.get_string().get(content));
      out.type_ = Value::Type::string;
      out.text_ = content;
      return simdjson::SUCCESS;
    }
    out.text_ = text::trim(token);
    if (type == ondemand::json_type::number) {
      out.type_ = Value::Type::number;
      return source.get_double().error();
    }
    out.type_ = out.text_ == "null" ? Value::Type::null : Value::Type::boolean;
    if (out.is_null()) out.text_.clear();
    return out.is_null() ? simdjson::SUCCESS : source.get_bool().error();
  }

  simdjson::error_code read_object(ondemand::value source, Value& out) {
    out.type_ = Value::Type::object;
    ondemand::object object;
    SIMDJSON_TRY(source.get_object().get(object));
    for (auto field : object) {
      std::string_view key;
      ondemand::value member;
      SIMDJSON_TRY(field.unescaped_key().get(key));
      SIMDJSON_TRY(field.value().get(member));
      out.push({}).key_ = key;
      SIMDJSON_TRY(read(member, out.items_.back()));
    }
    return simdjson::SUCCESS;
  }

  simdjson::error_code read_array(ondemand::value source, Value& out) {
    out.type_ = Value::Type::array;
    ondemand::array array;
    SIMDJSON_TRY(source.get_array().get(array));
    for (auto element : array) {
      ondemand::value item;
      SIMDJSON_TRY(element.get(item));
      SIMDJSON_TRY(read(item, out.push({})));
    }
    return simdjson::SUCCESS;
  }
  // NOLINTEND(misc-no-recursion)

  simdjson::padded_string padded_;
  std::string_view text_;
  std::vector<size_t> line_ends_;
  const char* last_value_ = text_.data();
};

tl::expected<Value, SyntaxError> parse(std::string_view file) {
  const auto text = text::to_utf8(file);
  if (!text) return tl::make_unexpected(SyntaxError{1, text.error()});
  return Reader(*text).read();
}

}  // namespace sos::json
