// Whole files. Each error names the path and the cause.
#pragma once

#include <sys/types.h>

#include <string>
#include <tl/expected.hpp>

#include "system/descriptor.h"

namespace sos::system {

// The limit for a file that is read whole, and so for a config and for whatever an import unpacks or
// converts.
constexpr size_t largest_file = size_t{256} << 20;

template <class T = void>
using Result = tl::expected<T, std::string>;

Result<std::string> read_file(const std::string& path);
// A crash at any instant leaves either the old content or the new.
Result<> replace_file(const std::string& path, std::string_view content, mode_t mode = 0640);
// Makes a rename last through a power failure.
void sync_folder_of(const std::string& path);

bool exists(const std::string& path);
// Renames an unusable file, so that an operator can inspect it. Returns a phrase for the log, with the new
// name or the error.
std::string set_aside(const std::string& path);

// These two throw.
void make_directories(const std::string& path);
// Held until the descriptor closes or the process dies.
Descriptor lock_file(const std::string& path, const std::string& holder);

}  // namespace sos::system
