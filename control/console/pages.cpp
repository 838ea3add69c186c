#include "control/console/pages.h"

#include <filesystem>

#include "system/files.h"
#include "system/log.h"

namespace sos::console {
namespace {

namespace fs = std::filesystem;

// A build folder has a link to the sources beside the program.
fs::path own_folder() {
  const fs::path programs = fs::read_symlink("/proc/self/exe").parent_path();
  return fs::exists(programs / "console") ? programs / "console" : fs::path(SOSROUTER_CONSOLE_FOLDER);
}

}  // namespace

std::map<std::string, HttpResponse> read_pages() {
  const std::map<std::string, std::string> types{{".html", "text/html; charset=utf-8"},
                                                 {".css", "text/css; charset=utf-8"},
                                                 {".js", "text/javascript; charset=utf-8"},
                                                 {".svg", "image/svg+xml"}};
  std::map<std::string, HttpResponse> pages;
  const auto add = [&](const std::string& url, const fs::path& file) {
    return system::read_file(file).map([&](std::string content) {
      pages[url] = {200, types.at(file.extension()), std::make_shared<const std::string>(std::move(content))};
    });
  };
  const fs::path folder = own_folder();
  if (const auto added = add("/", folder / "index.html"); !added)
    throw std::runtime_error("the console's pages are not installed: " + added.error());
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    if (!types.contains(entry.path().extension())) continue;
    if (const auto added = add("/" + entry.path().filename().string(), entry.path()); !added)
      throw std::runtime_error(added.error());
  }
  const fs::path leaflet = "/usr/share/javascript/leaflet";
  const auto added = add("/leaflet/leaflet.js", leaflet / "leaflet.esm.min.js").and_then([&] {
    return add("/leaflet/leaflet.css", leaflet / "leaflet.css");
  });
  if (!added) log::warning("the console has no map: {}; install libjs-leaflet", added.error());
  return pages;
}

}  // namespace sos::console
