// Emergency requests that pass the S-CSCF on their way.
#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

constexpr const char* at_home = "262010A100B2C301";
constexpr const char* through_scscf = R"({"policy": {"via_scscf": true}})";

TEST(ViaScscf, ARegisteredCallerAtHomeGoesAlongItsServiceRouteWithTheEcscfAtTheBottom) {
  Router router(through_scscf);
  router.register_phone();
  const Request invite = router.new_call("tel:112", cell(at_home));
  const Sent sent = router.receive(invite).at(0);
  EXPECT_EQ(sent.flow, flow("10.60.0.30"));
  EXPECT_EQ(sent.all("Route"), (Texts{"<sip:orig@10.60.0.30;lr>", "<sip:10.60.0.11;lr>"}));
  EXPECT_TRUE(sent.contains(";orig-ioi="));
  EXPECT_EQ(router.receive(in_dialog(invite, router.answer(sent, 200).at(0), "BYE")).summary(), "BYE>30");
}

TEST(ViaScscf, EveryoneElseGoesStraight) {
  Router router(through_scscf);
  EXPECT_EQ(router.receive(router.new_call("tel:112", cell(at_home))).at(0).flow, flow("10.60.0.11"));
  router.register_phone();
  for (const std::string& headers : {cell("262020A100B2C301"), std::string()})
    EXPECT_EQ(router.receive(router.new_call("tel:112", headers)).at(0).flow, flow("10.60.0.11"));
  router.configure("{}");
  EXPECT_EQ(router.receive(router.new_call("tel:112", cell(at_home))).at(0).flow, flow("10.60.0.11"));
}

TEST(ViaScscf, IfItFailsTheCallGoesStraightToADifferentEcscfWhichIsNotBlamed) {
  Router router(through_scscf);
  router.register_for_emergency();
  const Sent first = router.receive(router.new_call("tel:112", cell(at_home))).at(0);
  const Output output = router.answer(first, 480);
  ASSERT_EQ(output.summary(), "ACK>30 INVITE>12");
  EXPECT_EQ(output[0].all("Route"), first.all("Route"));
  EXPECT_EQ(output[1].all("Route"), Texts{"<sip:10.60.0.12;lr>"});
  EXPECT_FALSE(output[1].contains("orig-ioi"));
  router.answer(output[1], 200);
  for (int i = 0; i < 3; ++i) router.receive(router.new_call("tel:112", cell(at_home)));
  EXPECT_EQ(router.wait(500ms).back().flow, flow("10.60.0.12"));
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(ViaScscf, ASilentOneDoesNotUseUpTheOnlyEcscf) {
  Router router(
      R"({"policy": {"via_scscf": true}, "pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11"}]}}})");
  router.register_phone();
  router.receive(router.new_call("tel:112", cell(at_home)));
  EXPECT_EQ(router.wait(500ms).back().flow, flow("10.60.0.11"));
}

}  // namespace
}  // namespace sos::test
