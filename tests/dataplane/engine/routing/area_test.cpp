#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "dataplane/engine/routing/area_cache.h"
#include "dataplane/engine/routing/area_checks.h"
#include "dataplane/engine/routing/area_index.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

using geo::Position;

// By the angle that the ring sweeps, which has nothing in common with the index's way.
bool winds_around(const geo::Ring& ring, Position at) {
  double angle = 0;
  const auto bearing = [&](Position corner) {
    return std::atan2(corner.latitude - at.latitude, corner.longitude - at.longitude);
  };
  for (size_t i = 0; i + 1 < ring.size(); ++i)
    angle += std::remainder(bearing(ring[i + 1]) - bearing(ring[i]), 2 * M_PI);
  return std::abs(angle) > M_PI;
}

std::set<uint32_t> as_set(const routing::Areas& areas) { return {areas.begin(), areas.end()}; }

TEST(AreaIndex, FindsWhatAPlainSearchFinds) {
  EXPECT_PROPERTY([](uint64_t seed) {
    std::mt19937_64 random(seed);
    const auto between = [&](double least, double most) {
      return std::uniform_real_distribution(least, most)(random);
    };
    const auto star = [&](Position centre, double least, double most) {
      geo::Ring ring(8 + random() % 60);
      const double step = (random() % 2 == 0 ? 2 : -2) * M_PI / static_cast<double>(ring.size());
      for (size_t i = 0; i < ring.size(); ++i) {
        const double radius = between(least, most);
        ring[i] = {centre.latitude + radius * std::sin(step * static_cast<double>(i)),
                   centre.longitude + radius * std::cos(step * static_cast<double>(i))};
      }
      ring.push_back(ring.front());
      return ring;
    };
    const auto any_cell = [&] {
      return sip::Cell{
          {262, static_cast<uint16_t>(random() % 2), 2}, static_cast<uint32_t>(random() % 3), random() % 3};
    };

    std::vector<config::Area> areas(random() % 20);
    for (config::Area& area : areas) {
      for (size_t count = random() % 3; count > 0; --count) {
        const Position centre{between(-3, 3), between(-3, 3)};
        area.polygons.push_back({star(centre, 1, 2)});
        if (random() % 2 == 0) area.polygons.back().push_back(star(centre, 0.2, 0.8));
        area.cells.push_back({any_cell(), static_cast<geo::CellPrefix::Level>(random() % 3)});
      }
    }
    const routing::AreaIndex index{config::AreaList(areas)};
    for (int tries = 0; tries < 30; ++tries) {
      const Position at{between(-4, 4), between(-4, 4)};
      const sip::Cell serving = any_cell();
      std::set<uint32_t> by_position, by_cell;
      for (uint32_t number = 0; number < areas.size(); ++number) {
        for (const geo::Polygon& polygon : areas[number].polygons) {
          if (winds_around(polygon[0], at) && (polygon.size() == 1 || !winds_around(polygon[1], at)))
            by_position.insert(number);
        }
        for (const geo::CellPrefix& prefix : areas[number].cells) {
          if (serving.to_string().starts_with(prefix.to_string())) by_cell.insert(number);
        }
      }
      RC_ASSERT(as_set(index.at(at)) == by_position);
      RC_ASSERT(as_set(index.at(serving)) == by_cell);
    }
  });
}

std::string square(double west, double south, double side) {
  const auto corner = [](double x, double y) {
    return "[" + std::to_string(x) + "," + std::to_string(y) + "]";
  };
  return R"({"geometry": {"type": "Polygon", "coordinates": [[)" + corner(west, south) + "," +
         corner(west + side, south) + "," + corner(west + side, south + side) + "," +
         corner(west, south + side) + "]]}}";
}

config::Routing with_areas(const std::string& north, const std::string& south) {
  return config::parse_routing(
             routing_with(as_ecscf(R"({"areas": {"north": )" + north + R"(, "south": )" + south + "}}")))
      .value();
}

TEST(AreaIndex, TheSmallerSurfaceAndTheFullerAddressComeFirstAndABorderHasOneOwner) {
  const config::Routing nested = with_areas(square(8, 52, 4), square(9, 53, 1));
  EXPECT_EQ(routing::AreaIndex(nested.areas).at(Position{53.5, 9.5})[0], 1U);
  const config::Routing neighbours = with_areas(square(9, 53, 1), square(10, 53, 1));
  EXPECT_EQ(routing::AreaIndex(neighbours.areas).at(Position{53.5, 10}).size(), 1U);

  const config::Routing civic =
      with_areas(R"({"civic": {"country": "DE"}})", R"({"civic": [{"country": "DE", "A3": "München"}]})");
  const std::array<body::Location::CivicField, 3> address{{{3, "MÜNCHEN"}, {1, "Bayern"}, {0, "de"}}};
  const routing::Areas found = routing::AreaIndex(civic.areas).at(address);
  EXPECT_EQ(std::vector(found.begin(), found.end()), (std::vector<uint32_t>{1, 0}));
}

TEST(AreaIndex, ACivicNameMatchesInAnyCaseFormAndSpacing) {
  const config::Routing civic = with_areas(R"({"civic": {"A3": "Großer Łódź"}})", "{}");
  const routing::AreaIndex index(civic.areas);
  const auto count = [&](std::string_view town) {
    return index.at(std::array<body::Location::CivicField, 1>{{{3, town}}}).size();
  };
  EXPECT_EQ(count("GROSSER\n \u00A0łO\u0301DŹ"), 1U);
  EXPECT_EQ(count("Großer Lodz") + count("\xFF") + count(std::string(2000, 'x')), 0U);
}

TEST(AreaCache, GivesBackTheAreasUnlessItIsDamaged) {
  const config::Routing config =
      with_areas(square(9, 53, 1), R"({"cells": ["262-01-A"], "civic": {"A1": "Bayern"}})");
  std::string bytes = routing::pack_areas(config.areas);
  EXPECT_TRUE(routing::unpack_areas(bytes) == config.areas);
  EXPECT_FALSE(routing::unpack_areas(bytes.substr(0, bytes.size() - 1)));
  bytes[60] ^= 1;
  EXPECT_FALSE(routing::unpack_areas(bytes));
}

TEST(AreaChecks, TakeNoSliverForAnOverlapAndNoOverseasTerritoryForASwap) {
  std::string areas = R"("north": )" + square(55.2, -21.4, 0.5) + R"(, "south": )" + square(48.5, 3.2, 0.1);
  for (int n = 0; n < 16; ++n) {
    const int row = n / 4;
    areas += ", \"" + std::to_string(n) + "\": " + square(n % 4, 46 + row, 1.001);
  }
  std::string all;
  for (const std::string& warning : routing::area_warnings(
           config::parse_routing(routing_with(as_ecscf(R"({"areas": {)" + areas + "}}"))).value()))
    all += warning.starts_with("the area") ? warning.substr(0, 28) : "";
  EXPECT_EQ(all, "the area south looks swapped");
}

TEST(Snapshot, ATestCallFollowsTheRealRoutesToAPoolThatAllowsIt) {
  const Router router(
      as_ecscf(R"({"pools": {"psap-north": {"test_calls": true, "members": [{"uri": "sip:10.60.0.11"}]}},
      "routes": [{"service": "urn:service:sos", "pool": "psap-default"},
                 {"service": "urn:service:sos", "area": "north", "pool": "psap-north", "fallback_pool": "psap-default"},
                 {"service": "urn:service:sos", "area": "south", "pool": "psap-default"}]})"));
  const routing::Route* route = router.snapshot().route_for("urn:service:test.sos.fire", 0);
  ASSERT_NE(route, nullptr);
  EXPECT_TRUE(route->pool->config->name == "psap-north" && route->fallback == nullptr);
  EXPECT_EQ(router.snapshot().route_for("urn:service:test.sos", 1), nullptr);
  EXPECT_EQ(router.snapshot().route_for("urn:service:test.sos"), nullptr);
}

TEST(AreaChecks, WarnOfOverlapsAndSwapsButNotOfNeighbours) {
  const auto warnings = [](const std::string& north, const std::string& south) {
    std::string all;
    for (const std::string& warning : routing::area_warnings(with_areas(north, south)))
      all += warning.substr(0, 33);
    return all;
  };
  EXPECT_EQ(warnings(square(9, 53, 1), square(10, 53, 1)), "");
  EXPECT_EQ(warnings(square(9, 53, 1), square(9.9, 53.9, 1)), "the areas north and south overlap");
  EXPECT_EQ(warnings(R"({"cells": ["262-01-a"]})", R"({"cells": ["262-01-000A", "262-01-A-0"]})"),
            "the areas north and south overlap");
  EXPECT_EQ(warnings(square(9, 53, 1), square(48, 11, 1)), "the area south looks swapped: it ");
  EXPECT_EQ(warnings(R"({"cells": ["262-02-A"]})", R"({"cells": ["262-001-A"]})"),
            "the area south has cells of 262-0");
}

// North takes every call, and south those for the police.
std::string with_police_in_south(const std::string& north, const std::string& south) {
  return as_ecscf(R"({"areas": {"north": )" + north + R"(, "south": )" + south + R"(}, "routes": [
      {"service": "urn:service:sos", "pool": "psap-default"},
      {"service": "urn:service:sos", "area": "north", "pool": "psap-north"},
      {"service": "urn:service:sos.police", "area": "south", "pool": "bgcf", "request_uri": "tel:+49110"}]})");
}

TEST(Areas, TheLongestServiceWinsOnlyAmongEquallySpecificOnesAndCheckWarnsOfTheRest) {
  const auto outcome = [](const std::string& north, const std::string& south, const char* service) {
    const std::string changes = with_police_in_south(north, south);
    Request request = located(pidf(point(hamburg) + bavaria), cell(northern_cell));
    request.uri = service;
    std::string seen = Router(changes).receive(request).summary().substr(0, 9);
    for (const std::string& warning :
         routing::area_warnings(config::parse_routing(routing_with(changes)).value()))
      seen +=
          warning.starts_with("calls for urn:service:sos.police in north take") ? " shadowed" : " " + warning;
    return seen;
  };
  const std::vector<std::pair<std::string, std::string>> narrow_and_wide{
      {square(9.1, 53.1, 1), square(8, 52, 4)},
      {R"({"cells": ["262-01-0A10"]})", R"({"cells": ["262-01"]})"},
      {R"({"civic": {"country": "DE", "A1": "Bayern"}})", R"({"civic": {"country": "DE"}})"}};
  for (const auto& [narrow, wide] : narrow_and_wide) {
    EXPECT_EQ(outcome(narrow, narrow, "urn:service:sos.police"), "INVITE>13") << narrow;
    EXPECT_EQ(outcome(narrow, narrow, "urn:service:sos.fire"), "INVITE>11") << narrow;
    EXPECT_EQ(outcome(wide, narrow, "urn:service:sos.police"), "INVITE>13") << narrow;
    EXPECT_EQ(outcome(narrow, wide, "urn:service:sos.police"), "INVITE>11 shadowed") << narrow;
  }
}

TEST(Config, RefusesAnEcscfThatCouldLoseOrMisrouteCalls) {
  const auto geometry = [](const std::string& text) {
    return R"({"areas": {"south": {}, "north": {"geometry": )" + text + "}}}";
  };
  const auto route = [](const std::string& fields) {
    return R"({"pools": {"lrf": {"kind": "lrf", "members": [{"uri": "sip:10.60.0.31"}]}}, "routes": [{"service": "urn:service:sos", )" +
           fields + "}]}";
  };
  const std::vector<std::pair<std::string, std::string>> cases{
      {geometry(R"({"type": "Point", "coordinates": [9, 53]})"), "expected GeoJSON"},
      {geometry(R"({"type": "MultiPolygon", "coordinates": [[[9, 53], [10, 53], [10, 54]]]})"),
       "brackets do not fit"},
      {geometry(R"({"type": "Polygon", "coordinates": [[[9, 53], [10, 53], [9, 53]]]})"), "three corners"},
      {geometry(R"({"type": "Polygon", "coordinates": [[[9, "53"], [10, 53], [10, 54]]]})"), "rings of"},
      {geometry(R"({"type": "Polygon", "coordinates": [[[37, -122], [38, -122], [38, -121]]]})"),
       "looks swapped"},
      {geometry(R"({"type": "Polygon", "coordinates": [[[565000, 5934000], [1, 1], [2, 2]]]})"), "EPSG:4326"},
      {R"({"areas": {"south": {"cells": ["262-01-XYZ"]}, "north": {}}})", "expected MCC-MNC"},
      {R"({"areas": {"south": {"civic": [{"county": "x"}]}, "north": {}}})", "did you mean \"country\""},
      {R"({"areas": {"south": {}, "nort": {}}})", "there is no area \"north\""},
      {route(R"("area": "north", "pool": "psap-north")"), "with no area"},
      {route(R"("pool": "bgcf")"), "request_uri: missing"},
      {route(R"("pool": "bgcf", "request_uri": "tel:1\r\nX: y")"), "request_uri: expected"},
      {route(R"("pool": "lrf")"), "fallback_pool: missing"},
      {route(R"("lost": "nobody", "fallback_pool": "psap-north")"), "there is no LoST server"},
      {R"({"lost": {"servers": {"a": "file:///etc/passwd"}}})", "expected an http"}};
  for (const auto& [changes, message] : cases) {
    const auto parsed = config::parse_routing(routing_with(as_ecscf(changes)));
    const std::string errors = parsed ? "" : config::describe(parsed.error(), "");
    EXPECT_NE(errors.find(message), std::string::npos) << changes << "\n" << errors;
  }
}

}  // namespace
}  // namespace sos::test
