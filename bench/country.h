// A made-up country for the E-CSCF: areas that tile it, their cells, and calls from all over it.
#pragma once

#include <string>

namespace sos::bench {

struct Country {
  size_t areas = 6000;
  size_t corners = 500;  // of each
  size_t cells = 500000;

  // With a route for each area, to one of 200 PSAPs.
  std::string routing() const;

  struct Call {
    std::string invite;
    std::string area;
  };
  // An INVITE as a P-CSCF forwards it. If it has a PIDF-LO, its cell is in a different area than its
  // position.
  Call call(size_t number, bool with_pidf_lo) const;
};

}  // namespace sos::bench
