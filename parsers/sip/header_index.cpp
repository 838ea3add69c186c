#include "parsers/sip/header_index.h"

#include <immintrin.h>
#include <cstring>

#include "parsers/text/ascii.h"

namespace sos::sip {
namespace {

constexpr size_t width = 32;  // longer than every known name

struct alignas(64) Pattern {
  std::array<char, width> name{};      // lower case, then a colon
  std::array<char, width> case_bit{};  // 0x20 under each letter
};

// Maps a header name to the only id that it can have, by a perfect hash that is found at compile time.
struct Table {
  std::array<Pattern, header_names.size()> patterns{};
  std::array<uint32_t, header_names.size()> name_and_colon{};  // one bit for each byte of a pattern
  std::array<HeaderId, 256> ids{};
  uint32_t multiplier = 0x3A17A819;  // the search starts at one that fits, since compilers limit its steps

  static constexpr size_t slot(const char* name, size_t length, uint32_t multiplier) {
    const uint32_t letters =
        static_cast<uint8_t>(name[0]) * 256U + static_cast<uint8_t>(*(name + length - 1));
    return ((letters & 0x1F1F) * 32 + static_cast<uint32_t>(length)) * multiplier >> 24;
  }

  constexpr Table() {
    while (!fill_slots()) multiplier += 0x01234568;
    for (size_t id = 1; id < header_names.size(); ++id) {
      const std::string_view name = header_names[id].full;
      for (size_t i = 0; i < name.size(); ++i) {
        patterns[id].name[i] = text::lower(name[i]);
        patterns[id].case_bit[i] = text::is_letter(name[i]) ? 0x20 : 0;
      }
      patterns[id].name[name.size()] = ':';
      name_and_colon[id] = UINT32_MAX >> (width - 1 - name.size());
    }
    // No line matches the pattern of HeaderId::other, since no byte is 0 once this bit is set in it.
    patterns[0].case_bit[0] = 0x20;
    name_and_colon[0] = 1;
  }

  constexpr bool fill_slots() {
    ids = {};
    for (size_t id = 1; id < header_names.size(); ++id) {
      HeaderId& entry = ids[slot(header_names[id].full.data(), header_names[id].full.size(), multiplier)];
      if (entry != HeaderId::other) return false;
      entry = static_cast<HeaderId>(id);
    }
    return true;
  }
};
constexpr Table known;

HeaderId header_id(std::string_view name) {
  for (size_t id = 1; name.size() == 1 && id < header_names.size(); ++id) {
    if (name[0] != 0 && header_names[id].compact == text::lower(name[0])) return static_cast<HeaderId>(id);
  }
  if (name.size() < 2) return HeaderId::other;
  const HeaderId id = known.ids[Table::slot(name.data(), name.size(), known.multiplier)];
  return text::equals_any_case(name, sip::name(id)) ? id : HeaderId::other;
}

// The first 32 bytes of a line. Each function gives one bit for each of them.
struct Sse2Line {
  explicit Sse2Line(const char* line) : low(load(line)), high(load(line + 16)) {}
  static __m128i load(const char* bytes) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes)); }
  static uint32_t bits(__m128i first, __m128i second) {
    return static_cast<uint32_t>(_mm_movemask_epi8(first) | _mm_movemask_epi8(second) << 16);
  }

  uint32_t colons() const {
    return bits(_mm_cmpeq_epi8(low, _mm_set1_epi8(':')), _mm_cmpeq_epi8(high, _mm_set1_epi8(':')));
  }
  uint32_t visible() const {
    return bits(_mm_cmpgt_epi8(low, _mm_set1_epi8(' ')), _mm_cmpgt_epi8(high, _mm_set1_epi8(' ')));
  }
  uint32_t same_as(const Pattern& pattern) const {
    return bits(_mm_cmpeq_epi8(low | load(pattern.case_bit.data()), load(pattern.name.data())),
                _mm_cmpeq_epi8(high | load(&pattern.case_bit[16]), load(&pattern.name[16])));
  }
  __m128i low, high;
};

#define SOS_AVX2 gnu::target("avx2,bmi,bmi2")
struct Avx2Line {
  [[SOS_AVX2]] explicit Avx2Line(const char* line) : bytes(load(line)) {}
  [[SOS_AVX2]] static __m256i load(const char* from) {
    return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
  }
  [[SOS_AVX2]] static uint32_t bits(__m256i marks) {
    return static_cast<uint32_t>(_mm256_movemask_epi8(marks));
  }

  [[SOS_AVX2]] uint32_t colons() const { return bits(_mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(':'))); }
  [[SOS_AVX2]] uint32_t visible() const { return bits(_mm256_cmpgt_epi8(bytes, _mm256_set1_epi8(' '))); }
  [[SOS_AVX2]] uint32_t same_as(const Pattern& pattern) const {
    return bits(_mm256_cmpeq_epi8(bytes | load(pattern.case_bit.data()), load(pattern.name.data())));
  }
  __m256i bytes;
};

// The header lines of a message of at least `width` bytes, with that many readable bytes at the start of
// each.
class HeaderLines {
 public:
  HeaderLines(std::string_view bytes, const LineIndex& lines)
      : bytes_(bytes.data()), lines_(lines), tail_start_(bytes.size() - width) {
    if (lines.next[lines.count - 2] > tail_start_) std::memcpy(tail_.data(), bytes_ + tail_start_, width);
  }

  // Calls `visit(number, start)` from the last line to the first. Returns false as soon as that does.
  template <class Visit>
  bool backwards(Visit visit) const {
    size_t left = lines_.count - 1;
    for (; left > 0 && lines_.next[left - 1] > tail_start_; --left) {
      if (!visit(left - 1, &tail_[lines_.next[left - 1] - tail_start_])) return false;
    }
    while (left-- > 0) {
      if (!visit(left, bytes_ + lines_.next[left])) return false;
    }
    return true;
  }

 private:
  const char* bytes_;
  const LineIndex& lines_;
  size_t tail_start_;
  std::array<char, 2 * width> tail_{};  // a padded copy of the message's end, for lines that start there
};

// True if the line starts with a visible name of two or more characters, and a colon.
template <class Line>
bool has_full_name(const Line& line) {
  const uint32_t colons = line.colons();
  return colons != 0 && (colons & 3) == 0 && (~line.visible() & (colons ^ (colons - 1))) == 0;
}

// The fast path, for messages in which every header line has a full name directly followed by a colon.
// Returns false for any other message. One pass guesses each name, and a second checks the guesses. In a
// single pass the steps for one line would form so long a chain that the CPU could overlap only a few lines.
template <class Line>
bool index_usual_headers(std::string_view bytes, const LineIndex& lines, HeaderIndex& index) {
  if (lines.count < 2 || bytes.size() < width) return false;
  const HeaderLines header_lines(bytes, lines);
  header_lines.backwards([&](size_t number, const char* start) {
    const uint16_t begin = lines.next[number];
    const size_t colon = static_cast<unsigned>(__builtin_ctz(Line(start).colons() | 1U << (width - 1)));
    // If the line starts with a colon, the hash reads the previous line's last byte, which is harmless.
    index.headers[number] = {begin, lines.next[number + 1], static_cast<uint16_t>(begin + colon + 1),
                             known.ids[Table::slot(start, colon, known.multiplier)]};
    return true;
  });

  HeaderSet present;
  HeaderSet repeated;
  const bool is_usual = header_lines.backwards([&](size_t number, const char* start) {
    const HeaderId id = index.headers[number].id;
    const auto place = static_cast<size_t>(id);
    const Line line(start);
    if ((~line.same_as(known.patterns[place]) & known.name_and_colon[place]) != 0) {
      index.headers[number].id = HeaderId::other;
      return has_full_name(line);
    }
    repeated.add(present & id);
    present.add(id);
    index.first[place] = static_cast<uint16_t>(number);  // it ends up at the first header of this kind
    return true;
  });
  index.count = lines.count - 1;
  index.present = present;
  index.repeated = repeated;
  return is_usual;
}

}  // namespace

[[gnu::flatten, SOS_AVX2]] void index_headers_avx2(std::string_view bytes, LineIndex& lines,
                                                   HeaderIndex& index) {
  if (!index_usual_headers<Avx2Line>(bytes, lines, index)) index_any_headers(bytes, lines, index);
}

[[gnu::flatten]] void index_headers_sse2(std::string_view bytes, LineIndex& lines, HeaderIndex& index) {
  if (!index_usual_headers<Sse2Line>(bytes, lines, index)) index_any_headers(bytes, lines, index);
}

[[gnu::noinline]] void index_any_headers(std::string_view bytes, LineIndex& lines, HeaderIndex& index) {
  index.count = 0;
  index.present = index.repeated = {};
  for (size_t line = 1; line < lines.count; ++line) {
    size_t begin = lines.next[line - 1];
    // A line that opens with space would fold into whatever header we put above it.
    for (; bytes[begin] == ' ' || bytes[begin] == '\t' || bytes[begin] == '\r'; ++begin)
      lines.irregular = true;
    while (line + 1 < lines.count && (bytes[lines.next[line]] == ' ' || bytes[lines.next[line]] == '\t'))
      ++line;
    const uint16_t end = lines.next[line];
    const size_t colon = text::find_any<':'>(text::slice(bytes, 0, end), begin);
    const HeaderId id =
        colon == end ? HeaderId::other : header_id(text::trim(text::slice(bytes, begin, colon)));
    if (!index.present.has(id)) index.first[static_cast<size_t>(id)] = static_cast<uint16_t>(index.count);
    (index.present.has(id) ? index.repeated : index.present).add(id);
    index.headers[index.count++] = {static_cast<uint16_t>(begin), end,
                                    static_cast<uint16_t>(std::min<size_t>(colon + 1, end)), id};
  }
}

}  // namespace sos::sip
