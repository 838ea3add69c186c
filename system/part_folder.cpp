#include "system/part_folder.h"

#include <filesystem>

namespace sos::system {

using config::RoutingFile;

std::string PartFolder::path_of(const std::string& digest, std::string_view suffix) const {
  return path_ + "/" + digest + std::string(suffix);
}

Result<> PartFolder::store(const RoutingFile& file) const {
  const std::lock_guard lock(mutex_);
  for (const auto& part : file.parts) {
    if (!part || part->text.empty()) continue;
    if (intact_.contains(part->digest) && exists(path_of(part->digest, ".json"))) continue;
    std::error_code ignored;  // writing the file reports it
    if (std::filesystem::create_directory(path_, ignored)) sync_folder_of(path_);
    if (auto written = replace_file(path_of(part->digest, ".json"), part->text); !written) return written;
    intact_.insert(part->digest);
  }
  return {};
}

Result<> PartFolder::load(RoutingFile& file, RoutingFile::Section section) const {
  if (!file.lacks(section)) return {};
  const std::string digest = file.digest(section);
  const std::string path = path_of(digest, ".json");
  auto text = read_file(path);
  if (!text) return tl::make_unexpected(text.error());
  if (config::Part::digest_of(*text) != digest)
    return tl::make_unexpected(path + " is damaged; " + set_aside(path));
  file.parts[section] = std::make_shared<const config::Part>(config::Part{digest, std::move(*text)});
  const std::lock_guard lock(mutex_);
  intact_.insert(digest);
  return {};
}

Result<> PartFolder::load(RoutingFile& file) const {
  return load(file, RoutingFile::routes).and_then([&] { return load(file, RoutingFile::areas); });
}

void PartFolder::remove_unless(const std::function<bool(const std::string& digest)>& is_needed) const {
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(path_, ignored)) {
    const std::string name = entry.path().filename();
    if (!is_needed(name.substr(0, name.find('.')))) std::filesystem::remove(entry.path(), ignored);
  }
}

int64_t PartFolder::bytes() const {
  int64_t sum = 0;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(path_, error)) {
    const auto size = static_cast<int64_t>(entry.file_size(error));
    sum += error ? 0 : size;
  }
  return sum;
}

}  // namespace sos::system
