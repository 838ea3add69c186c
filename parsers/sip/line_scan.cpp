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
  size_t line_start = 0;
  uint64_t carried_cr = 0;
  uint64_t unpaired = 0;
  const auto finish = [&](LineIndex::End end) {
    lines.count = static_cast<size_t>(next - lines.next.data());
    lines.end = end;
    lines.irregular = unpaired != 0 && end == LineIndex::End::empty_line;
  };
  for (size_t at = 0; at < bytes.size(); at += block_size) {
    const Marks marks = read_block<Isa>(bytes, at);
    const uint64_t mismatch = (marks.cr * 2 + carried_cr) ^ marks.lf;
    carried_cr = marks.cr >> 63;
    for (uint64_t rest = marks.lf; rest != 0; rest &= rest - 1) {
      const size_t end = at + 1 + static_cast<unsigned>(__builtin_ctzll(rest));
      if (end - line_start <= 2 && (end - line_start == 1 || bytes[line_start] == '\r')) [[unlikely]] {
        unpaired |= mismatch & (rest ^ (rest - 1));  // ignore the body's line ends
        lines.body = end;
        return finish(LineIndex::End::empty_line);
      }
      if (next == lines.next.end()) [[unlikely]]
        return finish(LineIndex::End::too_many_lines);
      *next++ = static_cast<uint16_t>(end);
      line_start = end;
    }
    unpaired |= mismatch;
  }
  finish(LineIndex::End::out_of_bytes);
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
