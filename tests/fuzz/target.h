// The fuzz targets. libFuzzer runs them through main.cpp; replay_test.cpp runs their seeds in the unit tests.
#pragma once

#include <algorithm>
#include <array>
#include <stdexcept>

#include "tests/harness/sip_text.h"

namespace sos::fuzz {

using test::Texts;

struct Target {
  std::string_view name;
  // Throws if a property does not hold.
  void (*run)(std::string_view input);
  // The corpus to start from. It is built from text, so that it can be read and reviewed.
  Texts (*seeds)();
};

extern const Target packets, sip_messages, streams, bodies, configs, imports, control_protocol, state_file,
    record_files, pending_calls, policy_messages, dns_answers, protected_phone, whole_engine;
inline const std::array targets{&packets,         &sip_messages,  &streams,          &bodies,
                                &configs,         &imports,       &control_protocol, &state_file,
                                &record_files,    &pending_calls, &policy_messages,  &dns_answers,
                                &protected_phone, &whole_engine};

inline void require(bool holds, const char* property) {
  if (!holds) throw std::logic_error(property);
}

inline bool lies_in(std::string_view part, std::string_view whole) {
  return part.empty() ||
         (part.data() >= whole.data() && part.data() + part.size() <= whole.data() + whole.size());
}

// A copy without slack, so that a sanitizer sees a read past its end.
class Exact {
 public:
  explicit Exact(std::string_view bytes) : bytes_(bytes.begin(), bytes.end()) {}
  std::string_view view() const { return {bytes_.data(), bytes_.size()}; }

 private:
  std::vector<char> bytes_;
};

// An input that stands for several packets or events has this between them.
constexpr std::string_view separator = "\n~~\n";

inline std::string joined(const Texts& pieces) {
  std::string input;
  for (const std::string& piece : pieces) input.append(input.empty() ? "" : separator).append(piece);
  return input;
}

inline std::vector<Exact> pieces_of(std::string_view input, size_t most) {
  std::vector<Exact> pieces;
  while (!input.empty() && pieces.size() < most) {
    const size_t end = std::min(input.find(separator), input.size());
    pieces.emplace_back(input.substr(0, end));
    input.remove_prefix(std::min(end + separator.size(), input.size()));
  }
  return pieces;
}

// Requests and responses of many shapes, for every target that reads SIP.
Texts sip_samples();

}  // namespace sos::fuzz
