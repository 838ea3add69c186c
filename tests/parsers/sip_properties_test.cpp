#include <sys/mman.h>
#include "parsers/body/parts.h"
#include "parsers/sip/envelope.h"
#include "parsers/sip/framer.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/network.h"
#include "tests/harness/sip_text.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

using Kind = sip::Frame::Kind;

size_t below(size_t limit) { return *rc::gen::resize(100, rc::gen::inRange<size_t>(0, limit)); }

std::string joined_from(const Texts& pieces) {
  std::string text;
  for (size_t count = below(120); count > 0; --count) text += pieces[below(pieces.size())];
  return text;
}

std::string describe(const sip::LineIndex& lines) {
  std::string text = std::to_string(static_cast<int>(lines.end)) + (lines.irregular ? " irregular" : "");
  for (size_t i = 0; i < lines.count; ++i) text += " " + std::to_string(lines.next.at(i));
  return lines.end == sip::LineIndex::End::empty_line ? text + " body " + std::to_string(lines.body) : text;
}

void scan_byte_by_byte(const std::string& text, sip::LineIndex& lines) {
  size_t start = 0;
  for (size_t i = 0; i < text.size(); ++i) {
    if ((text[i] == '\n') != (i > 0 && text[i - 1] == '\r')) lines.irregular = true;
    if (text[i] != '\n') continue;
    if (const std::string line = text.substr(start, i - start); line.empty() || line == "\r") {
      lines.end = sip::LineIndex::End::empty_line;
      lines.body = i + 1;
      return;
    }
    lines.next.at(lines.count++) = static_cast<uint16_t>(start = i + 1);
  }
  lines.irregular = false;
}

TEST(SipProperties, EveryScannerAgreesWithAPlainLoop) {
  EXPECT_PROPERTY([] {
    const std::string text =
        joined_from({"a\r\n", "abc", "header: value\r\n", std::string(61, 'x'), "b\r\n", "\xff"}) +
        joined_from({"a\r\n", "\r", "x\n", "abcdefg", "\r\n"});
    const std::vector<char> exact(text.begin(), text.end());
    sip::LineIndex expected{};
    scan_byte_by_byte(text, expected);
    for (const sip::Scanner& scanner : sip::scanners()) {
      sip::LineIndex found{};
      scanner.scan({exact.data(), exact.size()}, found);
      RC_ASSERT(describe(found) == describe(expected));
    }
  });
}

TEST(SipProperties, EveryScannerStopsAtTheLimitOfLinesHoweverShortTheyAre) {
  for (const sip::Scanner& scanner : sip::scanners()) {
    for (size_t count = sip::max_lines - 40; count <= sip::max_lines + 40; ++count) {
      std::string text;
      for (size_t line = 0; line < count; ++line) text += "a\n";
      sip::LineIndex lines{};
      scanner.scan(text + "\n", lines);
      ASSERT_EQ(lines.end == sip::LineIndex::End::too_many_lines, count > sip::max_lines) << count;
      ASSERT_EQ(lines.count, std::min(count, sip::max_lines));
      ASSERT_EQ(lines.next.at(lines.count - 1), 2 * lines.count);
    }
  }
}

TEST(SipProperties, EveryHeaderIndexAgreesWithTheGeneralOne) {
  const auto index_with = [](auto function, std::string_view bytes) {
    sip::LineIndex lines{};
    sip::HeaderIndex index{};
    sip::scanners().back().scan(bytes, lines);
    function(bytes, lines, index);
    std::string text = lines.irregular ? "irregular" : "";
    for (const sip::Header& header : std::span(index.headers).first(index.count)) {
      for (const int number :
           {int{header.begin}, int{header.value}, int{header.end}, static_cast<int>(header.id)})
        text += " " + std::to_string(number);
      if (header.id != sip::HeaderId::other)
        text += (index.repeated.has(header.id) ? " again " : " once ") +
                std::to_string(index.first.at(static_cast<size_t>(header.id)));
    }
    return text;
  };
  EXPECT_PROPERTY([&] {
    const Texts odd{"",
                    "v:x\r\n",
                    " fold:\r\n",
                    "To :x\r\n",
                    "none\r\n",
                    ":\r\n",
                    std::string(31, 'n') + ":\r\n",
                    std::string(40, 'n') + ":\r\n",
                    "T\xef:\r\n"};
    const Texts usual{"Via: a:b\r\n", "TO:\r\n", "Tx: 1\r\n", "p-charging-function-addresses: x\n",
                      "Content-Lengthh: 1\r\n"};
    const std::string text = "START\r\n" + joined_from(usual) + odd[below(odd.size())] +
                             usual[below(usual.size())] + "\r\n" + std::string(below(40), ':');
    for (const sip::Scanner& scanner : sip::scanners())
      RC_ASSERT(index_with(scanner.index, text) == index_with(sip::index_any_headers, text));
  });
}

// Each view fills its own allocation, so that AddressSanitizer reports a read on either side of it.
TEST(SipProperties, TheVectorSearchAgreesWithAPlainOneAtEveryLengthAndStart) {
  for (size_t size = 0; size <= 50; ++size) {
    for (size_t mark = 0; mark <= size; ++mark) {
      std::vector<char> bytes(size, 'a');
      for (size_t at = mark; at < size; at += 11) bytes[at] = at % 2 == 0 ? ';' : ',';
      const std::string_view view(bytes.data(), size);
      for (size_t start = 0; start <= size + 1; ++start)
        ASSERT_EQ((text::find_any<';', ','>(view, start)), std::min(view.find_first_of(";,", start), size));
    }
  }
}

TEST(SipProperties, NothingIsReadBeyondThePageThatAMessageEndsIn) {
  auto* pages =
      static_cast<char*>(mmap(nullptr, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  ASSERT_EQ(mprotect(pages + 4096, 4096, PROT_NONE), 0);
  const std::string text = Request{.headers = "To:\n"}.text();
  for (const sip::Scanner& scanner : sip::scanners()) {
    for (size_t size = 0; size <= text.size(); ++size) {
      sip::Message message(scanner);
      sip::Envelope envelope;
      const std::string_view at_the_end(pages + 4096 - size, text.copy(pages + 4096 - size, size));
      EXPECT_EQ(message.parse(at_the_end) == sip::Fault::none, size == text.size());
      read_envelope(message, envelope);
      EXPECT_EQ(text::find_any<'~'>(at_the_end), size);
    }
  }
  munmap(pages, 8192);
}

TEST(SipProperties, FindAnyAgreesWithTheStandardLibrary) {
  EXPECT_PROPERTY([] {
    const std::string text =
        joined_from({"a", "bcd", "efghi", "jk", "lmnop", "q", ";", ","}).substr(0, below(70));
    const size_t start = below(text.size() + 3);
    RC_ASSERT((text::find_any<';', ','>(text, start)) ==
              std::min(text.find_first_of(";,", start), text.size()));
  });
}

TEST(SipProperties, TheTagIsTheParameterOfThatName) {
  EXPECT_PROPERTY([] {
    const std::string parameters =
        ";tag=" + joined_from({"a", "0123456789", ";", ";tag=", "=", "\"", " ", ","}).substr(0, below(40));
    const std::string value = "<sip:a@b>" + parameters;
    RC_ASSERT(sip::tag_of(value) == sip::find_parameter(parameters, "tag").value_or(""));
  });
}

TEST(SipProperties, DamageNeverYieldsAViewOutsideTheMessageAndCanBeMadeRegular) {
  const std::string sound = contents_of("deploy/examples/invite-112.sip");
  EXPECT_PROPERTY([&] {
    std::string text = sound;
    const Texts damage{
        "\r", "\n", "\"", "<", ">", ";", ",", ":", "\\", " ", "", "@", "[", "%", std::string(1, '\0')};
    for (size_t count = below(12); count > 0; --count)
      text.replace(8 + below(text.size() - 8), below(9), damage[below(damage.size())]);
    const std::vector<char> exact(text.begin(), text.end());
    sip::Message parsed;
    parsed.parse({exact.data(), exact.size()});
    sip::Envelope envelope;
    read_envelope(parsed, envelope);
    sip::serving_cell(parsed, false);
    const sip::Uri route = sip::uri_of(parsed.values(sip::HeaderId::route).next());
    for (const std::string_view view : {envelope.via.text, envelope.via.branch, envelope.to_tag,
                                        envelope.call_id, route.host, route.parameters, parsed.body()}) {
      RC_ASSERT(view.empty() ||
                (view.data() >= exact.data() && view.data() + view.size() <= exact.data() + exact.size()));
    }
    if (!parsed.is_request()) return;
    const auto regular = std::make_unique<sip::MessageBuffer>();
    write_regular(parsed, *regular);
    sip::Message again;
    again.parse(regular->view());
    RC_ASSERT(again.is_regular());
    RC_ASSERT(std::string(again.body()) == std::string(parsed.body()));
  });
}

TEST(SipProperties, TheFramerFindsTheSameMessagesAcrossAnySplit) {
  EXPECT_PROPERTY([] {
    Texts sent;
    std::string stream;
    for (size_t count = below(6); count > 0; --count) {
      const bool ping = below(4) == 0;
      sent.push_back(
          ping ? "ping"
               : Request{.body = joined_from({"\r\n", "\n", "INVITE ", std::string(1, '\0')})}.text());
      stream += ping ? "\r\n\r\n" : std::string(below(2) == 0 || sent.size() > 1 ? "" : "\r\n") + sent.back();
    }
    Texts found;
    sip::Framer framer;
    sip::Message parsed;
    std::string buffered;
    for (size_t at = 0, step = 0; at < stream.size(); at += step) {
      step = 1 + below(below(2) == 0 ? 3 : 400);
      buffered += stream.substr(at, step);
      for (sip::Frame frame = framer.next(buffered, parsed); frame.kind != Kind::incomplete;
           frame = framer.next(buffered, parsed)) {
        if (frame.kind != Kind::padding)
          found.push_back(frame.kind == Kind::ping ? "ping" : buffered.substr(0, frame.size));
        buffered.erase(0, frame.size);
      }
    }
    RC_ASSERT(found == sent);
  });
}

TEST(Framer, GivesUpAsSoonAsAMessageCannotBeFramed) {
  sip::Message parsed;
  const auto kind_of = [&](const std::string& input) { return sip::Framer().next(input, parsed).kind; };
  EXPECT_EQ(kind_of("INVITE sip:a SIP/2.0\r\nl: 70000\r\n\r\n"), Kind::too_large);
  EXPECT_EQ(kind_of("INVITE sip:a SIP/2.0\r\nX: " + std::string(65535, 'x')), Kind::too_large);
  EXPECT_EQ(kind_of("INVITE sip:a SIP/2.0\r\nl: many\r\n\r\n"), Kind::unframeable);
  EXPECT_EQ(kind_of("GET / HTTP/1.1\r\n\r\n"), Kind::unframeable);
  EXPECT_EQ(kind_of("INVITE tel:112\r\ni: a\r\nCSeq: 1 INVITE\r\nl: 0\r\n\r\n"), Kind::message);
  EXPECT_EQ(kind_of(std::string(1, '\0') + "ACK"), Kind::padding);
  const std::string head = message("INVITE sip:a SIP/2.0\n", std::string(10000, 'x')).substr(0, 47);
  EXPECT_EQ(kind_of(replaced(head, "10000", "65488") + std::string(65488, 'x')), Kind::message);
  EXPECT_EQ(kind_of(replaced(head, "10000", "65489")), Kind::too_large);
}

// The messages in a stream, with "too large" or "lost" in place of what is not passed on whole.
Texts messages_in(std::string_view stream) {
  sip::Framer framer;
  sip::Message parsed;
  Texts found;
  for (sip::Frame frame = framer.next(stream, parsed); frame.kind != Kind::incomplete;
       frame = framer.next(stream, parsed)) {
    if (frame.is_last) return found.emplace_back("lost"), found;
    if (frame.kind == Kind::message) found.emplace_back(stream.substr(0, frame.size));
    if (frame.kind == Kind::ping) found.emplace_back("ping");
    if (frame.kind == Kind::too_large) found.emplace_back("too large");
    stream.remove_prefix(frame.size);
  }
  return found;
}

TEST(Framer, FindsTheMessageBehindStrayBytes) {
  const std::string invite = Request{}.text(), ok = response_to({invite}, 200);
  for (const char* junk :
       {"x", "e>", "e>\r\n", "\xEF\xBB\xBF", "a=b c\r\ns=-\r\n", "one two\r\n\r\nthree", "HELP ME "}) {
    for (const std::string& next : {invite, ok}) {
      Texts found = messages_in(invite + junk + next);
      std::erase(found, "ping");
      EXPECT_EQ(found, (Texts{invite, next})) << junk;
    }
  }
  EXPECT_EQ(messages_in(invite + "x\r\n\r\n"), (Texts{invite, "ping"}));
}

TEST(Framer, NeverTakesAPartOfAMessageForAnother) {
  const std::string inner = Request{.call_id = "inner"}.text();
  for (const char* method : {"X-ALERT", "alert", "911"}) {
    const std::string outer =
        Request{.method = method, .headers = "Subject: INVITE tel:112 SIP/2.0\n", .body = inner}.text();
    for (const std::string& odd : {outer, replaced(outer, std::string("1 ") + method, "1 INVITE"),
                                   replaced(outer, " SIP/2.0\r\n", " SIP/2.0 more\r\n")})
      EXPECT_EQ(messages_in(inner + odd + inner), (Texts{inner, odd, inner}));
  }
}

TEST(Framer, GoesOnBehindAMessageThatIsTooLargeIfItsEndIsKnown) {
  const std::string invite = Request{}.text();
  Request tall{.body = invite};
  for (size_t line = 0; line < sip::max_lines; ++line) tall.headers += "X: y\n";
  EXPECT_EQ(messages_in(tall.text() + invite), (Texts{"too large", invite}));
  EXPECT_EQ(messages_in(Request{.body = std::string(70000, 'x') + invite}.text() + invite),
            (Texts{"too large", invite}));
  const std::string wide = Request{.headers = "X: " + std::string(140000, 'x') + "\n", .body = invite}.text();
  for (const std::string& odd : {wide, replaced(wide, "Content-Length: ", "l:\r\n ")})
    EXPECT_EQ(messages_in(odd + invite), (Texts{"too large", invite}));
  for (size_t size = 1; size < 60; ++size) {
    for (const std::string& padded :
         {"l:" + std::string(size, ' '), "l" + std::string(size, '\t') + ":",
          "Content-Length: " + std::string(size, '0'), "l:" + std::string(size, '0')})
      EXPECT_EQ(messages_in(replaced(wide, "Content-Length: ", padded) + invite),
                (Texts{"too large", invite}))
          << padded;
  }
  EXPECT_EQ(messages_in(replaced(wide, "Content-Length", "Length") + invite), (Texts{"too large", "lost"}));
  EXPECT_EQ(messages_in(replaced(tall.text(), "Content-Length", "Length") + invite), Texts{"lost"});
  EXPECT_EQ(messages_in(replaced(invite, "Length: 0", "Length: 99999999") + invite), Texts{"lost"});
}

TEST(BodyParts, OpensNestedMultipartsAndIgnoresWhatIsBroken) {
  const std::string inner = "--in\r\ncontent-type:\r\n application/sdp\r\n\r\nv=0\r\n--in--";
  const std::string text = "preamble\r\n--a b\r\nContent-Type: multipart/alternative;boundary=in\r\n\r\n" +
                           inner +
                           "\r\n--a b\r\n\r\nplain\r\n--a bc\r\n--a b\r\nContent-Type: never/closed\r\n\r\nx";
  const body::Parts parts = body::split_parts("Multipart/Mixed; boundary=\"a b\"", text);
  ASSERT_EQ(parts.size(), 2);
  EXPECT_EQ(parts[0].type, "application/sdp");
  EXPECT_EQ(parts[0].content, "v=0");
  EXPECT_EQ(parts[1].content, "plain\r\n--a bc");
  EXPECT_TRUE(body::split_parts("multipart/mixed", text).empty());
}

}  // namespace
}  // namespace sos::test
