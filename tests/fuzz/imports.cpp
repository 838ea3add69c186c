// The files that sosctl takes in: lists and areas as CSV, JSON and GeoJSON, Android's list, and captures.
#include <sys/mman.h>

#include "control/capture/pcapng.h"
#include "control/capture/reader.h"
#include "parsers/table/area_file.h"
#include "parsers/table/eccdata.h"
#include "parsers/table/list_file.h"
#include "tests/fuzz/target.h"
#include "tests/harness/router.h"

namespace sos::fuzz {
namespace {

void read_as_capture(std::string_view input) {
  const system::Descriptor file(memfd_create("capture", MFD_CLOEXEC));
  require(write(file.get(), input.data(), input.size()) == std::ssize(input), "the input can be stored");
  const auto on_message = [](const capture::Message& message) {
    require(!message.bytes.empty(), "a captured message has bytes");
  };
  (void)capture::read_capture("/proc/self/fd/" + std::to_string(file.get()), on_message, [](double) {});
}

// The first byte says what the file is meant to be.
void run_imports(std::string_view input) {
  if (input.empty()) return;
  const std::string_view file = input.substr(1);
  if (input[0] == 'l') {
    const auto list = table::read_list_file(file);
    // JSON may have no entry, or spell a number in a way that CSV must refuse.
    if (list && file.find('[') == std::string_view::npos)
      require(table::read_list_file(table::to_csv(*list)).has_value(), "an export imports again");
  } else if (input[0] == 'a' || input[0] == 'd') {
    using Base = table::AreaImport::Base;
    const Base base = input[0] == 'd' ? Base::decimal : Base::unspecified;
    const auto read = table::read_area_file(
        file, {.wants_psaps = input[0] == 'd', .tac_base = base, .cell_base = base, .gnb_bits = 24});
    (void)table::read_psap_table(file);
    if (read) require(json::parse(read->areas.dump()).has_value(), "imported areas are JSON");
  } else if (input[0] == 'e') {
    table::is_eccdata(file);
    (void)table::read_eccdata(file);
  } else if (input[0] == 'c') {
    read_as_capture(file);
  }
}

Texts import_seeds() {
  std::string captured = "c" + capture::pcapng_header();
  for (const char* phone : {"10.45.0.7", "[fd45::7]"}) {
    const inet::Endpoint endpoint = test::flow(phone).remote;
    captured += capture::pcapng_packet({1, endpoint, endpoint, inet::Transport::udp, test::Request{}.text()});
  }
  return {"lnumber,service,action\n112,,\n110,police,redirect\n",
          "l\xEF\xBB\xBFsep=;\r\nA title\r\nService;Number;note\r\nsos.fire;=\"018\";\"a;\"\"b\"\r\n",
          R"(l{"networks": ["234"], "entries": [{"number": "999"}, {"pattern": "11."}, {"uri": "sip:a@b"}]})",
          "aarea,mcc,mnc,tac,cell\nnorth,262,01,0A10,0B2C301\nsouth,262,01,0B20,\n",
          "darea\tmcc\tmnc\ttac\tcell\nnorth\t262\t01\t2576\t731905\n",
          R"(a{"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:4326"}}, "features": [
            {"type": "Feature", "properties": {"name": "north"}, "geometry": {"type": "MultiPolygon", "coordinates":
            [[[[9, 53, 0], [11, 53], [11, 54], [9, 53]], [[10.1, 53.1], [10.5, 53.1], [10.5, 53.3]]]]}}]})",
          R"(erevision: 1 # a note
            countries { iso_code: "DE" eccs { phone_number: "110" types: POLICE routing: EMERGENCY } })",
          captured};
}

}  // namespace

const Target imports{"imports", run_imports, import_seeds};

}  // namespace sos::fuzz
