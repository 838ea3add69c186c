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
    }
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

// The fast path, for messages in which every header line has a full name directly followed by a colon.
// Returns false for any other message. It walks from the last line to the first, so that `index.first` ends
// up at the first header of each kind.
template <class Line>
bool index_usual_headers(std::string_view bytes, const LineIndex& lines, HeaderIndex& index) {
  if (lines.count < 2 || bytes.size() < width) return false;
  HeaderSet present;
  HeaderSet repeated;
  // `start` points at `width` readable bytes, which begin with that line.
  const auto index_line = [&](size_t number, const char* start) {
    const uint16_t begin = lines.next[number];
    const Line line(start);
    const uint32_t colons = line.colons();
    const size_t colon = static_cast<unsigned>(__builtin_ctz(colons | 1U << (width - 1)));
    const uint32_t name_and_colon = colons ^ (colons - 1);
    // If the line starts with a colon, the hash reads the previous line's last byte, which is harmless.
    HeaderId id = known.ids[Table::slot(start, colon, known.multiplier)];
    if ((~line.same_as(known.patterns[static_cast<size_t>(id)]) & name_and_colon) != 0) {
      if ((~line.visible() & name_and_colon) != 0 || colon < 2 || colons == 0) return false;
      id = HeaderId::other;
    } else {
      repeated.add(present & id);
      present.add(id);
      index.first[static_cast<size_t>(id)] = static_cast<uint16_t>(number);
    }
    index.headers[number] = {begin, lines.next[number + 1], static_cast<uint16_t>(begin + colon + 1), id};
    return true;
  };

  // Lines that start near the end of the message are read from a padded copy of that end.
  const size_t tail_start = bytes.size() - width;
  std::array<char, 2 * width> tail{};
  std::memcpy(tail.data(), bytes.data() + tail_start, width);
  size_t left = lines.count - 1;
  for (; left > 0 && lines.next[left - 1] > tail_start; --left) {
    if (!index_line(left - 1, &tail[lines.next[left - 1] - tail_start])) return false;
  }
  while (left-- > 0) {
    if (!index_line(left, bytes.data() + lines.next[left])) return false;
  }
  index.count = lines.count - 1;
  index.present = present;
  index.repeated = repeated;
  return true;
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
