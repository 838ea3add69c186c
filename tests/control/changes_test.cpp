#include <gtest/gtest.h>

#include "control/changes/area_edits.h"
#include "control/changes/coverage.h"
#include "control/changes/diff.h"
#include "control/changes/guards.h"
#include "control/changes/layer_review.h"
#include "control/changes/pool_edits.h"
#include "control/changes/route_edits.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

using json::Value;

control::Parsed config_with(const std::string& changes) {
  return control::parse_valid(routing_with(changes)).value();
}
std::string local_list(const std::string& entries) {
  return R"({"lists": {"local": {"entries": [)" + entries + "]}}}";
}
std::string ecscfs(const std::string& members) {
  return R"({"pools": {"ecscf": {"members": [)" + members + "]}}}";
}

// `states` has one letter for each of .11, .12 and .13: up, down, or not yet heard.
std::string objections(const std::string& before, const std::string& after,
                       const std::string& states = "uuu") {
  Value members = Value::array();
  for (size_t i = 0; i < states.size(); ++i)
    members.push(Value::object({{"uri", "sip:10.60.0.1" + std::to_string(i + 1)},
                                {"state", states[i] == 'd' ? "down" : "up"},
                                {"has_answered", states[i] != '?'}}));
  Value pools = Value::array();
  pools.push(Value::object({{"members", members}}));
  std::string all;
  for (const std::string& objection :
       control::objections(config_with(before).routing, config_with(after).routing, pools))
    all += objection;
  return all;
}

TEST(Guards, FollowAnAreasCallsToTheRouteThatWouldTakeThem) {
  const auto with = [](const std::string& route) {
    return as_ecscf(R"({"routes": [{"service": "urn:service:sos", "pool": "psap-default"})" + route + "]}");
  };
  const std::string fire =
      with(R"(, {"service": "urn:service:sos.fire", "area": "north", "pool": "psap-north"})");
  const std::string all = with(R"(, {"service": "urn:service:sos", "area": "north", "pool": "psap-north"})");
  const auto objected = [](const std::string& before, const std::string& after) {
    const Value health = json::parse(R"({"pools": [{"members": [
        {"uri": "sip:north@10.60.0.11", "state": "up", "has_answered": true}]}]})")
                             .value();
    return control::objections(config_with(before).routing, config_with(after).routing, health["pools"]);
  };
  EXPECT_EQ(objected(fire, all), Texts{});
  EXPECT_TRUE(
      objected(fire, with("")).at(0).starts_with("the route for urn:service:sos.fire in north would lose"));
  EXPECT_TRUE(objected(all, fire).at(0).starts_with("the route for urn:service:sos in north would lose"));
}

TEST(Guards, WarnOfASessionTimerThatAPsapMayRefuse) {
  const auto warned = [](const std::string& seconds) {
    return control::warnings(config_with(as_ecscf(policy(R"("session_expires_s": )" + seconds))).routing)
        .size();
  };
  EXPECT_EQ(warned("600"), 1U);
  EXPECT_EQ(warned("1800"), 0U);
}

TEST(Guards, KeepEmergencyNumbersThatWereRouted) {
  const std::string only_112 = local_list(R"({"number": "112"})");
  EXPECT_NE(objections("{}", only_112).find("911"), std::string::npos);
  EXPECT_EQ(objections(only_112, local_list(R"({"pattern": "11[02]"})")), "");
  for (const std::string wrong : {R"({"pattern": "11[01]"})", R"({"number": "112", "action": "redirect"})",
                                  R"({"number": "112", "service": "urn:service:test.sos"})"})
    EXPECT_NE(objections(only_112, local_list(wrong)).find("112"), std::string::npos) << wrong;
  EXPECT_NE(
      objections(
          "{}",
          R"({"lists": {"uk": {"networks": ["234"], "entries": [{"number": "112", "action": "redirect"}]}}})"),
      "");
}

TEST(Guards, ObjectToAPolicyThatStopsRoutingButNotToItsEnd) {
  for (const char* strict :
       {R"("unregistered": "ignore")", R"("unregistered": "redirect")", R"("registered": "redirect")"}) {
    EXPECT_NE(objections("{}", policy(strict)), "");
    EXPECT_EQ(objections(policy(strict), "{}"), "");
  }
}

TEST(Guards, WarnOfAMisspeltServiceAndOfAListWithout112) {
  EXPECT_EQ(control::warnings(
                config_with(local_list(R"({"number": "110", "service": "urn:service:sos.polce"})")).routing)
                .size(),
            2);
  EXPECT_EQ(control::warnings(config_with("{}").routing).size(), 0);
}

TEST(PoolEdits, KnowAMemberInAnySpelling) {
  Value routing = config_with("{}").document;
  const std::string before = routing.dump();
  ASSERT_TRUE(control::add_member(routing, "ecscf", Value::object({{"uri", "sip:10.60.0.11:5060"}})));
  EXPECT_EQ(routing.dump(), before);
  ASSERT_TRUE(control::remove_member(routing, "ecscf", "sip:10.60.0.12:5060;lr"));
  ASSERT_TRUE(control::remove_member(routing, "ecscf", "sip:10.60.0.13:5070"));
  EXPECT_EQ(routing["pools"]["ecscf"]["members"].items().size(), 2);
}

TEST(Guards, KeepARoutesLastHealthyMember) {
  const std::string without_11 =
      ecscfs(R"({"uri": "sip:10.60.0.11", "drained": true}, {"uri": "sip:10.60.0.12"})");
  EXPECT_EQ(objections("{}", without_11), "");
  for (const char* states : {"udu", "u?u"})
    EXPECT_NE(objections("{}", without_11, states).find("last healthy"), std::string::npos);
  EXPECT_NE(objections("{}", ecscfs(R"({"uri": "sip:10.60.0.99"})")).find("last healthy"), std::string::npos);
  EXPECT_NE(objections("{}", without_11, "ddd").find("only members that are down"), std::string::npos);
  EXPECT_NE(
      objections(
          "{}",
          R"({"pools": {"new": {"members": [{"uri": "sip:10.60.0.99"}]}}, "routes": [{"service": "urn:service:sos", "pool": "ecscf", "via": "new"}]})")
          .find("IBCF"),
      std::string::npos);
}

TEST(Guards, DoNotStandInTheWayDuringAnOutage) {
  EXPECT_EQ(objections("{}", policy(R"("priority_header": true)"), "ddd"), "");
  EXPECT_EQ(objections("{}", ecscfs(R"({"uri": "sip:10.60.0.99"})"), "ddd"), "");
}

TEST(Guards, WarnOfAPatternThatCatchesOrdinaryNumbers) {
  const auto warns = [](const std::string& pattern) {
    return !control::warnings(
                config_with(local_list(R"({"number": "112"}, {"pattern": ")" + pattern + "\"}")).routing)
                .empty();
  };
  for (const char* wide : {"112.*", ".*911", "[0-9]+", "[0-9]{3}", "0800[0-9]{7}"})
    EXPECT_TRUE(warns(wide)) << wide;
  for (const char* narrow : {"11[02]", "1[0-9][0-9]", "116[0-9]{3}", "[+]4930110"})
    EXPECT_FALSE(warns(narrow)) << narrow;
}

TEST(Guards, WarnOfAPatternThatNoNumberCanMatch) {
  const auto warns = [](const std::string& pattern) {
    return !control::warnings(
                config_with(local_list(R"({"number": "112"}, {"pattern": ")" + pattern + "\"}")).routing)
                .empty();
  };
  for (const char* pattern : {"11O", "11[a-z]", R"(1\\s1)", "/110/", "1-1-0|sos"})
    EXPECT_TRUE(warns(pattern)) << pattern;
  for (const char* pattern :
       {R"(1(?:\n 10|\n 1\\d\n))", "110|sos", "11-?0", "(?i)1[ 1]0", R"(\\*11\\x30{1,2})", "110 ?"})
    EXPECT_FALSE(warns(pattern)) << pattern;
}

TEST(Guards, WhiteSpaceInAPatternIsLayoutUnlessItIsRepeated) {
  for (const char* pattern : {R"(1 1\n\t2)", "112 ?", "1{1, 2}2", R"(1\n {2}2)"})
    EXPECT_EQ(objections(local_list(R"({"number": "112"})"),
                         local_list(R"({"pattern": ")" + std::string(pattern) + "\"}")),
              "");
  EXPECT_NE(objections(local_list(R"({"number": "112"})"), local_list(R"({"pattern": "1123 ?"})")), "");
}

TEST(Coverage, CountsTheCellsThatMoveAndObjectsOnlyIfManyLoseTheirRoute) {
  const auto change = [](const std::string& north, const std::string& south) {
    const auto with = [](const std::string& a, const std::string& b) {
      return config_with(as_ecscf(R"({"areas": {"north": {"cells": [)" + a + R"(]}, "south": {"cells": [)" +
                                  b + "]}}}"))
          .routing;
    };
    return control::CoverageChange::between(with(R"("262-01-1", "262-01-1-1")", R"("262-01-2")"),
                                            with(north, south));
  };
  const auto moved = change(R"("262-01-1")", R"("262-01-2", "262-01-1-1", "262-01-3")");
  EXPECT_TRUE(moved.cells.moved == 2 && !moved.objection());
  EXPECT_EQ(change(R"("262-01-1")", R"("262-01-2")").cells.moved, 0);
  EXPECT_TRUE(change(R"("262-01-1")", "").objection().value_or("").starts_with("33 % of the cells"));
}

TEST(Coverage, CountsAndGuardsEachService) {
  const auto with = [](const std::string& police) {
    return config_with(
               as_ecscf(R"({"routes": [{"service": "urn:service:sos", "pool": "psap-default"})" +
                        (police.empty()
                             ? ""
                             : R"(, {"service": "urn:service:sos.police", "area": "north", "pool": ")" +
                                   police + "\"}") +
                        "]}"))
        .routing;
  };
  const auto removed = control::CoverageChange::between(with("psap-north"), with(""));
  EXPECT_TRUE(removed.km2.moved > 0 && removed.km2.lost == removed.km2.moved && removed.cells.lost == 2);
  EXPECT_TRUE(removed.objection().value_or("").ends_with("of their own for urn:service:sos.police"));
  EXPECT_FALSE(control::CoverageChange::between(with("psap-default"), with("")).objection());
}

// Gives the area north that PSAP. Returns its route's pool, fallback and number, and then the warnings.
std::string reroute_north(Value& routing, const std::string& uri) {
  Value psaps = Value::array();
  psaps.push(Value::object({{"area", "north"}, {"service", "urn:service:sos"}, {"uri", uri}}));
  const Texts warnings = control::route_areas(routing, psaps).value();
  EXPECT_TRUE(config::parse_routing(routing.dump())) << routing.dump();
  const Value& route = routing["routes"].items().back();
  std::string all =
      route["pool"].text() + "|" + route["fallback_pool"].text() + "|" + route["request_uri"].text();
  for (const std::string& warning : warnings) all += "|" + warning;
  return all;
}

TEST(RouteEdits, APsapMayChangeBetweenASipUriAndANumberAndBack) {
  Value routing =
      config_with(
          as_ecscf(
              R"({"routes": [{"service": "urn:service:sos", "pool": "bgcf", "request_uri": "tel:+999"}]})"))
          .document;
  EXPECT_EQ(reroute_north(routing, "sip:a@10.60.0.11"), "a@10.60.0.11|bgcf|tel:+999");
  EXPECT_EQ(reroute_north(routing, "tel:+999"), "bgcf||tel:+999");
  EXPECT_EQ(reroute_north(routing, "sip:a@10.60.0.11"), "a@10.60.0.11|bgcf|tel:+999");
  EXPECT_TRUE(
      reroute_north(routing, "tel:+111")
          .starts_with(
              "bgcf||tel:+111|the route for urn:service:sos in north no longer falls back on tel:+999"));
  EXPECT_EQ(reroute_north(routing, "sip:a@10.60.0.11"), "a@10.60.0.11|bgcf|tel:+999");
}

TEST(RouteEdits, NoPoolIsItsOwnFallbackAndAMemberAheadOfThePsapIsNamed) {
  Value routing =
      config_with(as_ecscf(R"({"routes": [{"service": "urn:service:sos", "pool": "psap-default"}]})"))
          .document;
  const std::string usual = "a@10.60.0.11|psap-default|";
  EXPECT_EQ(reroute_north(routing, "sip:a@10.60.0.11"), usual);
  EXPECT_EQ(reroute_north(routing, "sip:default@10.60.0.12"), "psap-default||");
  EXPECT_EQ(reroute_north(routing, "sip:a@10.60.0.11"), usual);
  for (const int priority : {1, 2}) {
    const std::string backup = "sip:10.60.0.2" + std::to_string(priority);
    ASSERT_TRUE(control::add_member(routing, "a@10.60.0.11",
                                    Value::object({{"uri", backup}, {"priority", priority}})));
    EXPECT_EQ(reroute_north(routing, "sip:a@10.60.0.11"), usual);
    EXPECT_NE(reroute_north(routing, backup).find("still sends its calls to sip:a@10.60.0.11"),
              std::string::npos);
  }
}

// Each feature is a name and a service. The running areas a and b have routes for sos and fire, c for fire,
// and d for sos.
control::LayerReview review_of(const std::vector<std::pair<std::string, std::string>>& features,
                               bool has_psaps) {
  const Value known = json::parse(R"({
      "a": {"has_geometry": true, "services": ["urn:service:sos", "urn:service:sos.fire"]},
      "b": {"has_geometry": true, "services": ["urn:service:sos", "urn:service:sos.fire"]},
      "c": {"has_geometry": true, "services": ["urn:service:sos.fire"]},
      "d": {"has_geometry": true, "services": ["urn:service:sos"]}})")
                          .value();
  table::ImportedAreas imported;
  for (const auto& [name, service] : features) {
    imported.areas.set(name, Value::object({{"geometry", Value::object()}}));
    imported.services.push_back({name, name, "urn:service:" + service});
    if (has_psaps) imported.psaps.push_back({name, "urn:service:" + service, "sip:a@b"});
  }
  return control::LayerReview::of(known, imported);
}

TEST(LayerReview, ALayerLacksOnlyWhatIsForItsOwnServices) {
  for (const bool has_psaps : {false, true}) {
    const control::LayerReview review = review_of({{"A", "sos.fire"}}, has_psaps);
    EXPECT_EQ(review.lacking_areas, Texts{"c"});
    EXPECT_EQ(review.lacking_routes.dump(), R"([{"area": "b", "service": "urn:service:sos.fire"}])");
    EXPECT_EQ(review.shared_borders, Texts{"a"});
    EXPECT_FALSE(review.foreign_area);
    EXPECT_EQ(review_of({{"d", "sos.fire"}}, has_psaps).foreign_area, "d");
  }
}

TEST(LayerReview, FindsTheRoutesThatAnAreaNoLongerHasInTheFile) {
  const std::string fire = R"([{"area": "a", "service": "urn:service:sos.fire"}])";
  const control::LayerReview alone = review_of({{"a", "sos"}}, true),
                             mixed = review_of({{"a", "sos"}, {"c", "sos.fire"}}, true);
  EXPECT_EQ(alone.other_routes.dump() + alone.dropped_routes.dump(), fire + "[]");
  EXPECT_EQ(mixed.other_routes.dump() + mixed.dropped_routes.dump(), "[]" + fire);
}

TEST(LayerReview, LeavesAloneWhatMayBelongToAnotherLayer) {
  const Value known = json::parse(R"({
      "county": {"has_geometry": true, "services": ["urn:service:sos", "urn:service:sos.police"]},
      "gone": {"has_geometry": true, "services": ["urn:service:sos", "urn:service:sos.police"]},
      "lee": {"has_geometry": true, "services": ["urn:service:sos.fire", "urn:service:sos.police"]},
      "precinct": {"has_geometry": true, "services": ["urn:service:sos.police"]},
      "unrouted": {"has_geometry": true, "services": []}})")
                          .value();
  table::ImportedAreas counties, police;
  counties.areas.set("county", Value::object({{"geometry", Value::object()}}));
  EXPECT_EQ(control::LayerReview::of(known, counties).lacking_areas, (Texts{"gone", "unrouted"}));
  police.areas.set("lee", Value::object({{"geometry", Value::object()}}));
  police.services.push_back({"lee", "lee", "urn:service:sos.police"});
  EXPECT_EQ(control::LayerReview::of(known, police).lacking_areas, Texts{"precinct"});
  EXPECT_EQ(control::LayerReview::of(known, police).shared_borders, Texts{"lee"});
}

TEST(AreaEdits, ABorderThatMustStayMayOnlyBeRepeated) {
  const Value routing = config_with(as_ecscf()).document, names = Value::array_of({"north"});
  EXPECT_TRUE(control::check_borders_stay(routing, routing["areas"], names));
  const Value moved =
      json::parse(R"({"North": {"geometry": {"type": "Polygon", "coordinates": [[[1,1],[2,1],[2,2]]]}}})")
          .value();
  EXPECT_FALSE(control::check_borders_stay(routing, moved, names));
}

TEST(AreaEdits, AnImportReordersAreasOnlyIfEveryOtherCellKeepsItsWinner) {
  Value routing = json::parse(R"({"role": "ecscf", "areas": {
      "county": {"cells": ["262-01-2"]}, "precinct": {"cells": ["262-01-1"]}, "unit": {"cells": ["262-01-1"]}},
      "routes": [{"area": "county", "service": "urn:service:sos"}, {"area": "county", "service": "urn:service:sos.police"},
                 {"area": "precinct", "service": "urn:service:sos.police"},
                 {"area": "unit", "service": "urn:service:sos.police"}, {"area": "unit", "service": "urn:service:sos.fire"}]})")
                      .value();
  const Value wanted = json::parse(R"({"unit": {"cells": ["262-01-2"]}})").value();
  for (int repeat = 0; repeat < 2; ++repeat) {
    ASSERT_TRUE(control::merge_areas(routing, wanted, false, {}));
    std::string order;
    for (const Value& area : routing["areas"].items()) order += area.key() + " ";
    EXPECT_EQ(order, "precinct unit county ");
  }
  const Value both =
      json::parse(R"({"unit": {"cells": ["262-01-3"]}, "precinct": {"cells": ["262-01-3"]}})").value();
  const auto refused = control::merge_areas(routing, both, false,
                                            json::parse(R"({"a": [["unit", "precinct"]]})").value()["a"]);
  EXPECT_TRUE(!refused &&
              refused.error().starts_with(R"(the area "unit" would have to go before "precinct")"));
}

TEST(AreaEdits, AnAreaThatFallsBehindStaysAheadOfOneWithTheSameBorderOrAddress) {
  for (const std::string place : {R"("geometry": {"type": "Polygon", "coordinates": [[[1,1],[2,1],[2,2]]]})",
                                  R"("civic": {"country": "DE"})"}) {
    Value routing = json::parse(R"({"role": "ecscf", "areas": {"county": {"cells": ["262-01-2"], )" + place +
                                R"(}, "highway": {)" + place + R"(}, "precinct": {}},
      "routes": [{"area": "county", "service": "urn:service:sos"}, {"area": "county", "service": "urn:service:sos.police"},
                 {"area": "highway", "service": "urn:service:sos.police"},
                 {"area": "precinct", "service": "urn:service:sos.police"}]})")
                        .value();
    ASSERT_TRUE(control::merge_areas(routing, json::parse(R"({"precinct": {"cells": ["262-01-2"]}})").value(),
                                     true, {}));
    const auto& areas = routing["areas"].items();
    EXPECT_EQ(areas.at(0).key() + " " + areas.at(1).key(), "precinct county") << place;
  }
}

TEST(Diff, SpeaksOfNumbersAndRoutesAndNotOfLayout) {
  const control::Parsed before =
      config_with(local_list(R"({"number": "112"}, {"number": "110", "service": "urn:service:sos.police"})"));
  EXPECT_EQ(
      diff(
          before,
          config_with(local_list(
              R"({"service": "urn:service:sos.police", "number": "1-1-0"}, {"number": "112", "action": "route"})")))
          .dump(),
      "[]");
  const Value changes = diff(
      config_with("{}"),
      config_with(
          R"({"routes": [{"service": "urn:service:sos", "pool": "ecscf"}, {"service": "urn:service:sos.fire", "pool": "core"}]})"));
  ASSERT_EQ(changes.items().size(), 3);
  EXPECT_EQ(changes.items()[0]["what"].text(), "list france: number 18");
  EXPECT_EQ(changes.items()[0]["after"].text(), "urn:service:sos.fire, to pool core");
  EXPECT_TRUE(changes.items()[2]["after"].is_null());
}

}  // namespace
}  // namespace sos::test
