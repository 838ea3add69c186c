// rapidxml, made safe for a worker: no exception, no allocation, and bounds on what it is given.
#pragma once

#define RAPIDXML_NO_EXCEPTIONS
#define RAPIDXML_STATIC_POOL_SIZE (256 * 1024)  // holds all that Document lets through
#include <rapidxml/rapidxml.hpp>
#include <string_view>

#include "parsers/text/ascii.h"
#include "parsers/text/buffer.h"

namespace sos::xml {

using Node = rapidxml::xml_node<>;

// For a trusted file of any size. It writes into `text`, which ends in NUL. Returns what is wrong, or null.
const char* parse_in_place(rapidxml::xml_document<>& tree, char* text);

enum class Fault : uint8_t { none, broken, too_large, too_deep, declaration };

// For XML from the network. Large, and meant to be reused.
class Document {
 public:
  static constexpr size_t largest = 32768;
  static constexpr size_t most_tags = 768;  // and as many attributes
  static constexpr size_t deepest = 32;

  // Parses a copy. A document type, and so any entity declaration, is refused.
  Fault parse(std::string_view text);
  // Valid after a successful parse(), until the next one.
  const Node& root() const { return *root_; }

 private:
  rapidxml::xml_document<> tree_;
  text::Buffer<largest + 1> copy_;
  const Node* root_ = nullptr;
};

// rapidxml knows no namespaces, so all of these go by the name behind any prefix.
inline std::string_view name_of(const rapidxml::xml_base<>& node) {
  const std::string_view name(node.name(), node.name_size());
  const size_t colon = text::find_any<':'>(name);
  return colon < name.size() ? text::from(name, colon + 1) : name;
}
// All of its text up to its first child element, without the space around it.
std::string_view text_of(const Node& element);
// Empty if there is none.
std::string_view attribute_of(const Node& element, std::string_view name);

// The next element below `top` in the order of the document; null at the end.
const Node* next_below(const Node& top, const Node& from);
// The first element of that name at any depth below `top`, behind `after`; null if there is none.
const Node* find(const Node& top, std::string_view name, const Node* after = nullptr);

template <size_t Capacity>
void write_escaped(std::string_view plain, text::Buffer<Capacity>& out) {
  for (const char c : plain) {
    c == '&' ? out << "&amp;" : c == '<' ? out << "&lt;" : c == '>' ? out << "&gt;" : out << c;
  }
}

}  // namespace sos::xml
