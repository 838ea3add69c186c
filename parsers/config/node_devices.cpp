#include "parsers/config/node_devices.h"

#include <algorithm>
#include <array>

#include "parsers/config/node.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::config {
namespace {

using Driver = Card::Driver;

std::optional<Card> parse_pci_card(std::string_view port, std::string_view arguments) {
  constexpr std::string_view shape = "xxxx:xx:xx.x";
  const std::string_view written = text::before<'_'>(port), suffix = port.substr(written.size());
  std::string address = (written.size() == 7 ? "0000:" : "") + std::string(written);
  if (address.size() != shape.size() || suffix.size() == 1 ||
      !text::all_of(suffix, [](char c) { return text::is_alphanumeric(c) || c == '_'; }))
    return std::nullopt;
  for (size_t i = 0; i < shape.size(); ++i) {
    if (shape[i] == 'x' ? text::hex_value(address[i]) < 0 : address[i] != shape[i]) return std::nullopt;
    address[i] = text::lower(address[i]);
  }
  return Card{Driver::pci, address, std::string(suffix), std::string(arguments)};
}

std::optional<Card> parse_card(std::string_view written) {
  for (const Driver driver : {Driver::af_xdp, Driver::af_packet}) {
    const std::string prefix = Card{driver}.to_string();
    if (!written.starts_with(prefix)) continue;
    const auto interface = parse_interface(written.substr(prefix.size()));
    return interface ? std::optional(Card{driver, *interface}) : std::nullopt;
  }
  if (text::printable(written) != written) return std::nullopt;
  const std::string_view name = text::before<','>(written), arguments = text::from(written, name.size() + 1);
  if (name.starts_with("vdev:net_"))
    return Card{Driver::vdev, std::string(name.substr(5)), "", std::string(arguments)};
  return parse_pci_card(name, arguments);
}

void read_member(const Field& element, Device& bond) {
  const auto card = element.parsed(R"(a PCI address or "vdev:net_NAME,ARGUMENTS")", parse_card);
  if (!card) return;
  const auto is_same = [&](const Card& other) {
    return other.name == card->name && other.suffix == card->suffix;
  };
  if (card->borrows_interface()) {
    element.fail(
        R"(DPDK cannot see the link of such an interface; make the bond in Linux, and use "af_packet:BOND")");
  } else if (std::ranges::any_of(bond.cards, is_same)) {
    element.fail("the bond has this member already");
  } else if (!bond.cards.empty() && bond.first().driver != card->driver) {
    element.fail("the members of a bond must be all PCI cards, or all virtual devices");
  } else {
    bond.cards.push_back(*card);
  }
}

}  // namespace

std::string Card::to_string() const {
  return std::array{"", "af_xdp:", "af_packet:", "vdev:"}.at(static_cast<size_t>(driver)) + name + suffix +
         (arguments.empty() ? "" : "," + arguments);
}

std::string Device::to_string() const {
  if (!is_bond) return first().to_string();
  std::string names;
  for (const Card& card : cards) names += (names.empty() ? "bond:" : "+") + card.name + card.suffix;
  return names;
}

Device read_device(const Field& field) {
  constexpr std::string_view a_device =
      R"(a PCI address, "af_xdp:IFACE", "af_packet:IFACE", "vdev:net_NAME,ARGUMENTS", or a list of cards to bond)";
  Device device;
  field.required(a_device);
  if (field.may_be(json::Value::Type::array, false)) {
    if (const auto card = field.parsed(a_device, parse_card)) device.cards = {*card};
  }
  if (!field.may_be(json::Value::Type::array, true)) return device;
  device.is_bond = true;
  const std::vector<Field> members = field.elements();
  for (const Field& element : members) read_member(element, device);
  if (members.size() > Device::most_members)
    field.fail("a bond has at most " + std::to_string(Device::most_members) + " members");
  return device;
}

}  // namespace sos::config
