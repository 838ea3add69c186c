// A program of its own, since it replaces the allocator to count calls. That sees the libraries' too.
#include <gtest/gtest.h>

#include "bench/call_script.h"
#include "bench/country.h"

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
extern "C" void* __libc_malloc(size_t size);

namespace {
size_t allocations = 0;
}

extern "C" void* malloc(size_t size) noexcept {
  ++allocations;
  return __libc_malloc(size);
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,readability-inconsistent-declaration-parameter-name)

namespace sos::test {
namespace {

TEST(Engine, AllocatesNothingAfterItsStart) {
  const size_t at_start = allocations;
  bench::CallScript script(50, {.patterns = 5, .registrations = 20, .calls = 50});
  ASSERT_GT(allocations, at_start);
  const size_t before = allocations;
  for (size_t call = 0; call < 500; ++call) script.play_call();
  for (size_t call = 0; call < 50; ++call) script.play_unanswered_call();
  EXPECT_EQ(allocations, before);
  EXPECT_EQ(script.count(Counter::emergency_answered), 550);
  EXPECT_EQ(script.count(Counter::emergency_redirected), 50);
}

TEST(Engine, AllocatesNothingToLocateACaller) {
  const bench::Country country{12, 40, 200};
  bench::CallScript script(0, {}, country.routing());
  std::vector<std::string> invites;
  for (size_t call = 0; call < 100; ++call) invites.push_back(country.call(call, call % 2 == 0).invite);
  const size_t before = allocations;
  for (const std::string& invite : invites) script.receive(invite);
  EXPECT_EQ(allocations, before);
  EXPECT_EQ(script.count(Counter::located_by_pidf_lo), 50);
  EXPECT_EQ(script.count(Counter::located_by_cell), 50);
}

}  // namespace
}  // namespace sos::test
