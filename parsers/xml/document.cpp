#include "parsers/xml/document.h"

#include <csetjmp>
#include <cstring>

namespace sos::xml {
namespace {

// Throwing would allocate and take a lock. rapidxml's frames have no destructors, so jumping out is safe.
thread_local std::jmp_buf parse_error_jump;
thread_local const char* parse_error = nullptr;

// Bounds the number of nodes, and with it rapidxml's recursion.
Fault check_outline(std::string_view text) {
  for (size_t at = text::find_any<'!'>(text, 1); at + 1 < text.size();
       at = text::find_any<'!'>(text, at + 1)) {
    if (text[at - 1] == '<' && text::is_letter(text[at + 1])) return Fault::declaration;
  }
  if (text.size() <= 3 * Document::most_tags) return Fault::none;  // too short for that many tags of 3 bytes
  size_t tags = 0;
  size_t attributes = 0;
  for (size_t at = text::find_any<'<', '='>(text); at < text.size();
       at = text::find_any<'<', '='>(text, at + 1)) {
    if (++(text[at] == '<' ? tags : attributes) > Document::most_tags) return Fault::too_large;
  }
  return Fault::none;
}

bool is_too_deep(const Node& root) {
  size_t depth = 1;
  for (const Node* node = &root; depth <= Document::deepest;) {
    if (node->first_node() != nullptr) {
      node = node->first_node();
      ++depth;
      continue;
    }
    for (; node != &root && node->next_sibling() == nullptr; --depth) node = node->parent();
    if (node == &root) return false;
    node = node->next_sibling();
  }
  return true;
}

bool is_text(const Node* node) { return node != nullptr && node->type() != rapidxml::node_element; }

// rapidxml makes no node of text that is only white space, as between two comments.
bool has_blank_text(std::string_view markup) {
  for (size_t at = text::find_any<'>'>(markup, 2); at + 1 < markup.size();
       at = text::find_any<'>'>(markup, at + 1)) {
    const std::string_view before = markup.substr(0, at);
    if (text::is_space(markup[at + 1]) &&
        (before.ends_with("--") || before.ends_with("]]") || before.ends_with('?')))
      return true;
  }
  return false;
}

// A comment or a CDATA section cuts an element's text into several nodes. This moves them all into the first.
void join_text(Node& element) {
  Node* const first = element.first_node();
  if (!is_text(first)) return;
  const char* end_of_last = first->value() + first->value_size();
  for (const Node* next = first->next_sibling(); is_text(next); next = next->next_sibling()) {
    if (next->value_size() == 0) continue;
    if (first->value_size() == 0) {
      first->value(next->value(), next->value_size());
    } else {
      char* end = first->value() + first->value_size();
      if (has_blank_text({end_of_last, next->value()})) *end++ = ' ';
      std::memmove(end, next->value(), next->value_size());
      first->value(first->value(), static_cast<size_t>(end - first->value()) + next->value_size());
    }
    end_of_last = next->value() + next->value_size();
  }
}

}  // namespace

const char* parse_in_place(rapidxml::xml_document<>& tree, char* text) {
  tree.clear();
  if (setjmp(parse_error_jump) != 0) return parse_error;  // NOLINT(cert-err52-cpp)
  tree.parse<rapidxml::parse_validate_closing_tags | rapidxml::parse_no_string_terminators>(text);
  return nullptr;
}

Fault Document::parse(std::string_view text) {
  if (text.size() > largest) return Fault::too_large;
  if (const Fault fault = check_outline(text); fault != Fault::none) return fault;
  copy_.clear() << text << '\0';
  if (parse_in_place(tree_, const_cast<char*>(copy_.view().data())) != nullptr) return Fault::broken;
  root_ = next_below(tree_, tree_);
  if (root_ == nullptr) return Fault::broken;
  for (const Node* node = root_; node != nullptr; node = next_below(*root_, *node))
    join_text(const_cast<Node&>(*node));
  return is_too_deep(*root_) ? Fault::too_deep : Fault::none;
}

std::string_view text_of(const Node& element) {
  const Node* data = element.first_node();
  return data != nullptr && data->type() != rapidxml::node_element
             ? text::trim({data->value(), data->value_size()})
             : "";
}

std::string_view attribute_of(const Node& element, std::string_view name) {
  for (const auto* each = element.first_attribute(); each != nullptr; each = each->next_attribute()) {
    if (name_of(*each) == name) return text::trim({each->value(), each->value_size()});
  }
  return "";
}

const Node* next_below(const Node& top, const Node& from) {
  const Node* node = &from;
  do {
    if (node->first_node() != nullptr) {
      node = node->first_node();
      continue;
    }
    while (node != &top && node->next_sibling() == nullptr) node = node->parent();
    if (node == &top) return nullptr;
    node = node->next_sibling();
  } while (node->type() != rapidxml::node_element);
  return node;
}

const Node* find(const Node& top, std::string_view name, const Node* after) {
  const Node* node = next_below(top, after != nullptr ? *after : top);
  const auto is_it = [&] {
    return std::string_view(node->name(), node->name_size()).ends_with(name) && name_of(*node) == name;
  };
  while (node != nullptr && !is_it()) node = next_below(top, *node);
  return node;
}

}  // namespace sos::xml

void rapidxml::parse_error_handler(const char* what, void* /*where*/) {
  sos::xml::parse_error = what;
  std::longjmp(sos::xml::parse_error_jump, 1);  // NOLINT(cert-err52-cpp)
}
