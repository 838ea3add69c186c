#include <fmt/core.h>

#include "parsers/json/writer.h"
#include "parsers/text/buffer.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

TEST(TextBuffer, WritesEachHexDigitInEachPlace) {
  for (unsigned place = 0; place < 16; ++place) {
    for (uint64_t digit = 0; digit < 16; ++digit) {
      const uint64_t value = 0x0123456789ABCDEF ^ digit << 4 * place;
      EXPECT_EQ(text::Buffer<16>().hex(value).view(), fmt::format("{:016x}", value));
    }
  }
  EXPECT_TRUE(text::Buffer<15>().hex(0).overflowed());
}

TEST(JsonWriter, EscapesEachByteInEachPlaceOfAText) {
  for (const size_t size : {1U, 15U, 16U, 17U, 32U, 40U}) {
    for (size_t place = 0; place < size; ++place) {
      for (int byte = 0; byte < 256; ++byte) {
        std::string text(size, 'a');
        text[place] = static_cast<char>(byte);
        std::string expected;
        json::write_string(text, expected);
        json::Writer writer;
        writer.text("", text);
        ASSERT_EQ(writer.view(), expected) << byte << " at " << place << " of " << size;
      }
    }
  }
}

}  // namespace
}  // namespace sos::test
