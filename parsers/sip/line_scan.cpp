#include "parsers/sip/line_scan.h"

#include <immintrin.h>

#include <cstring>
#include "parsers/sip/header_index.h"

namespace sos::sip {
namespace {

constexpr size_t block_size = 64;

// One bit for each byte of a block.
struct Marks {
  uint64_t cr;
  uint64_t lf;
};

struct Sse2 {
  static Marks read(const char* block) {
    Marks marks{0, 0};
#pragma GCC unroll 4
    for (size_t at = 0; at < block_size; at += sizeof(__m128i)) {
      const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(block + at));
      marks.cr |= static_cast<uint64_t>(_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\r')))) << at;
      marks.lf |= static_cast<uint64_t>(_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('\n')))) << at;
    }
    return marks;
  }
};

struct Avx2 {
  [[gnu::target("avx2")]] static Marks read(const char* block) {
    Marks marks{0, 0};

#pragma GCC unroll 2
    for (size_t at = 0; at < block_size; at += sizeof(__m256i)) {
      const __m256i bytes = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(block + at));
      const int cr = _mm256_movemask_epi8(_mm256_cmpeq_epi8(bytes, _mm256_set1_epi8('\r')));
      const int lf = _mm256_movemask_epi8(_mm256_cmpeq_epi8(bytes, _mm256_set1_epi8('\n')));
      marks.cr |= uint64_t{static_cast<uint32_t>(cr)} << at;
      marks.lf |= uint64_t{static_cast<uint32_t>(lf)} << at;
    }
    return marks;
  }
};

struct Avx512 {
  [[gnu::target("avx512bw")]] static Marks read(const char* block) {
    const __m512i bytes = _mm512_loadu_si512(block);
    return {_mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8('\r')),
            _mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8('\n'))};
  }
};

template <class Isa>
Marks read_block(std::string_view bytes, size_t at) {
  if (at + block_size <= bytes.size()) [[likely]]
    return Isa::read(bytes.data() + at);
  if (bytes.size() >= block_size) {  // the last 64 bytes, less those already seen
    const Marks last = Isa::read(bytes.data() + bytes.size() - block_size);
    const size_t seen = at + block_size - bytes.size();
    return {last.cr >> seen, last.lf >> seen};
  }
  std::array<char, block_size> padded{};
  std::memcpy(padded.data(), bytes.data(), bytes.size());
  return Isa::read(padded.data());
}

template <class Isa>
void scan(std::string_view bytes, LineIndex& lines) {
  uint16_t* next = lines.next.data();
  const auto note_ends = [&](size_t at, uint64_t line_feeds) {
    for (; line_feeds != 0; line_feeds &= line_feeds - 1)
      *next++ = static_cast<uint16_t>(at + 1 + static_cast<unsigned>(__builtin_ctzll(line_feeds)));
    return next <= &lines.next[max_lines];
  };
  Marks before{0, uint64_t{1} << 63};  // the first byte starts a line
  uint64_t unpaired = 0;
  lines.end = LineIndex::End::out_of_bytes;
  for (size_t at = 0; at < bytes.size(); at += block_size) {
    const Marks marks = read_block<Isa>(bytes, at);
    const uint64_t after_cr = marks.cr << 1 | before.cr >> 63;
    const uint64_t after_lf = marks.lf << 1 | before.lf >> 63;
    const uint64_t two_after_lf = marks.lf << 2 | before.lf >> 62;
    if (const uint64_t empty_lines = marks.lf & (after_lf | (after_cr & two_after_lf))) [[unlikely]] {
      const uint64_t head = empty_lines ^ (empty_lines - 1);  // the body's line ends do not count
      unpaired |= (after_cr ^ marks.lf) & head;
      lines.body = at + 1 + static_cast<unsigned>(__builtin_ctzll(empty_lines));
      lines.end = LineIndex::End::empty_line;
      note_ends(at, marks.lf & head >> 1);
      break;
    }
    unpaired |= after_cr ^ marks.lf;
    before = marks;
    if (!note_ends(at, marks.lf)) [[unlikely]]
      break;
  }
  lines.count = static_cast<size_t>(next - lines.next.data());
  if (lines.count > max_lines) {
    lines.count = max_lines;
    lines.end = LineIndex::End::too_many_lines;
  }
  lines.irregular = unpaired != 0 && lines.end == LineIndex::End::empty_line;
}

[[gnu::flatten]] void scan_sse2(std::string_view bytes, LineIndex& lines) { scan<Sse2>(bytes, lines); }

[[gnu::flatten, gnu::target("avx2,bmi")]] void scan_avx2(std::string_view bytes, LineIndex& lines) {
  scan<Avx2>(bytes, lines);
}

[[gnu::flatten, gnu::target("avx512bw,bmi")]] void scan_avx512(std::string_view bytes, LineIndex& lines) {
  scan<Avx512>(bytes, lines);
}

}  // namespace

const std::vector<Scanner>& scanners() {
  static const std::vector<Scanner> usable = [] {
    std::vector<Scanner> list;
    const bool bmi = __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    if (bmi && __builtin_cpu_supports("avx512bw"))
      list.push_back({"avx512", scan_avx512, index_headers_avx2});
    if (bmi && __builtin_cpu_supports("avx2")) list.push_back({"avx2", scan_avx2, index_headers_avx2});
    list.push_back({"sse2", scan_sse2, index_headers_sse2});
    return list;
  }();
  return usable;
}

}  // namespace sos::sip
