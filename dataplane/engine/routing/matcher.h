// Every distinct number, URI and pattern of all lists, in one Hyperscan database.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <tl/expected.hpp>
#include <vector>

struct hs_database;
struct hs_scratch;

namespace sos::routing {

class Matcher {
 public:
  // Each expression must match a whole subject. `readers` is the number of threads that will scan.
  // `cached` is what serialise() once returned; it is used if it fits these expressions, library and CPU.
  static tl::expected<std::shared_ptr<const Matcher>, std::string> build(std::vector<std::string> expressions,
                                                                         size_t readers,
                                                                         std::string_view cached);
  // An expression that matches exactly `text`.
  static std::string literal(std::string_view text);
  // Why Hyperscan would refuse `pattern`, if it would.
  static std::optional<std::string> check(const std::string& pattern);

  // The lengths of the subjects that `pattern` might match.
  struct Widths {
    size_t least = 0;
    size_t most = SIZE_MAX;
  };
  // False if it surely matches no dialled number, as one that needs a letter.
  static bool may_match_a_number(const std::string& pattern);
  static Widths widths(const std::string& pattern);

  const std::vector<std::string>& expressions() const { return expressions_; }
  bool came_from_cache() const { return came_from_cache_; }
  std::string serialise() const;

  // Calls `on_match` with the position of each expression that matches. One thread at a time for each reader.
  template <class OnMatch>
  void scan(std::string_view subject, size_t reader, OnMatch on_match) const {
    scan(subject, reader, &on_match,
         [](unsigned id, unsigned long long, unsigned long long, unsigned, void* context) {
           (*static_cast<OnMatch*>(context))(id);
           return 0;
         });
  }

 private:
  struct Free {
    void operator()(hs_database* database) const;
    void operator()(hs_scratch* scratch) const;
  };
  using Callback = int (*)(unsigned, unsigned long long, unsigned long long, unsigned, void*);

  void scan(std::string_view subject, size_t reader, void* context, Callback callback) const;
  std::string cache_header() const;
  void restore(std::string_view cached);
  std::optional<std::string> compile();

  std::vector<std::string> expressions_;
  std::unique_ptr<hs_database, Free> database_;  // null if there are no expressions
  std::vector<std::unique_ptr<hs_scratch, Free>> scratch_;
  bool came_from_cache_ = false;
};

}  // namespace sos::routing
