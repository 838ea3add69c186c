#include "parsers/body/reginfo.h"

#include "parsers/xml/document.h"

namespace sos::body {
namespace {

bool has_ended(const xml::Node& element) { return xml::attribute_of(element, "state") == "terminated"; }

bool read_registration(const xml::Node& registration, RegistrationInfo& info) {
  const std::string_view address_of_record = xml::attribute_of(registration, "aor");
  if (has_ended(registration)) return info.bindings.push({address_of_record, "", false});
  for (const xml::Node* contact = xml::find(registration, "contact"); contact != nullptr;
       contact = xml::find(registration, "contact", contact)) {
    const xml::Node* uri = xml::find(*contact, "uri");
    if (uri == nullptr || xml::text_of(*uri).empty()) continue;
    if (!info.bindings.push({address_of_record, xml::text_of(*uri), !has_ended(*contact)})) return false;
  }
  return true;
}

}  // namespace

RegistrationInfoReader::RegistrationInfoReader() : xml_(std::make_unique<xml::Document>()) {}
RegistrationInfoReader::~RegistrationInfoReader() = default;

bool RegistrationInfoReader::read(std::string_view document, RegistrationInfo& info) {
  if (xml_->parse(document) != xml::Fault::none || xml::name_of(xml_->root()) != "reginfo") return false;
  const xml::Node& root = xml_->root();
  info.is_full = xml::attribute_of(root, "state") == "full";
  for (const xml::Node* registration = xml::find(root, "registration"); registration != nullptr;
       registration = xml::find(root, "registration", registration)) {
    if (!read_registration(*registration, info)) return false;
  }
  return true;
}

}  // namespace sos::body
