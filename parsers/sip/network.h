// Mobile networks and cells, as SIP names them (TS 24.229 7.2A.4, TS 23.003 13.2).
#pragma once

#include <string>

#include "parsers/sip/message.h"

namespace sos::sip {

// A network, or with no MNC digits a whole country. 262-01 and 262-001 are different networks.
struct NetworkCode {
  uint16_t mcc = 0;
  uint16_t mnc = 0;
  uint8_t mnc_digits = 0;

  static std::optional<NetworkCode> parse(std::string_view text);  // "262" or "262-01"
  std::string to_string() const;
  bool is_country() const { return mnc_digits == 0; }
  bool operator==(const NetworkCode&) const = default;
};

struct Cell {
  NetworkCode network;
  uint32_t area = 0;  // LAC or TAC
  uint64_t id = 0;
  bool is_of_5g_core = false;  // its TAC has six digits

  std::string to_string() const;  // MCC-MNC-TAC-CELL, the last two in hex
  bool operator==(const Cell&) const = default;
};

// True for a mobile country code that ITU-T E.212 assigns, and for its test and international codes.
bool is_assigned_country(uint16_t mcc);

// The value of cgi-3gpp or utran-cell-id-3gpp. Its length alone gives the layout. A phone that does not know
// its cell may send zeros, so MCC 000 gives nothing.
std::optional<Cell> parse_cell_id(std::string_view text);

// The first readable cell in P-Access-Network-Info, else in Cellular-Network-Info. A value marked
// `network-provided` is preferred if the sender is `trusted`, and ignored if it is not.
std::optional<Cell> serving_cell(const Message& message, bool trusted);

// From ims.mncNNN.mccNNN.3gppnetwork.org. The domain pads the MNC, so mnc_digits is always 3.
std::optional<NetworkCode> network_of_domain(std::string_view domain);

}  // namespace sos::sip
