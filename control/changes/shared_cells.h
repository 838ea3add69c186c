// Settles which area gets the calls from a cell that several list. The areas of the police and of the fire
// brigade may share a cell. Of two that share a cell and a service, the first in the config wins.
#pragma once

#include <map>
#include <set>
#include <string>

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// One text for all spellings of an entry of "cells".
std::string spelling_of(const json::Value& cells);

// By their spelling, the cells of an import, each with the positions in "areas" of those that it is for.
using ImportedCells = std::map<std::string, std::set<size_t>>;

// Takes each cell from the other areas that compete for a service with one of its new areas. An area keeps it
// if it needs it for a service which they lack.
void take_from_rivals(json::Value& routing, const ImportedCells& imported);

// Of two areas that share a cell and a service, puts first the one that should win an imported cell:
//   - the first of a pair in `ahead`, which is [[AREA, AREA], ...];
//   - else, with `replace`, the one that the cell was imported for;
//   - else the more specialised one, as a police precinct is beside its county.
// Every other cell, position and address keeps its winner. Refuses if no order does both.
system::Result<> order_by_shared_cells(json::Value& routing, const ImportedCells& imported,
                                       const json::Value& ahead, bool replace);

}  // namespace sos::control
