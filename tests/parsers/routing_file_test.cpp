#include <gtest/gtest.h>

#include "parsers/config/routing_file.h"

namespace sos::test {
namespace {

using config::RoutingFile;

TEST(RoutingFile, OnlyLargeSectionsOfTheOutermostObjectGoApartAndEveryByteComesBack) {
  const std::string large =
      R"({"}\"areas\\": [")" + std::string(config::RoutingFile::smallest_part, 'x') + R"("]})";
  const std::string text =
      R"({"a": "areas", "b": {"areas": )" + large + "},\n\"areas\" :\t" + large + R"( , "routes": [1]})";
  const RoutingFile file = RoutingFile::of(text);
  ASSERT_TRUE(file.parts[RoutingFile::areas] && !file.parts[RoutingFile::routes]);
  EXPECT_TRUE(file.parts[RoutingFile::areas]->text == large && file.whole() == text);
  EXPECT_LT(file.outline.size(), text.size() - large.size() + 50);
  EXPECT_FALSE(RoutingFile::of(file.outline).is_complete());
  EXPECT_TRUE(RoutingFile::of(file.outline, &file).whole() == text);
  for (const size_t size : {size_t{0}, size_t{20}, text.size() - 30, text.size() - 3})
    EXPECT_TRUE(RoutingFile::of(text.substr(0, size)).whole() == text.substr(0, size));
}

}  // namespace
}  // namespace sos::test
