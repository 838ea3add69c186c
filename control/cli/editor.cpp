#include "control/cli/editor.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <filesystem>

namespace sos::cli {

// The variable may hold arguments too, so a shell reads it. The path is no part of the shell's command.
system::Result<std::string> edit_in_editor(const std::string& text) {
  std::string path = std::filesystem::temp_directory_path() / "routing-XXXXXX.json";
  const system::Descriptor file(system::checked(mkstemps(path.data(), 5), "cannot make " + path));
  if (const auto written = system::replace_file(path, text, 0600); !written)
    return tl::make_unexpected(written.error());
  std::array<std::string, 4> words{"sh", "-c", R"(eval "${VISUAL:-${EDITOR:-editor}}" '"$0"')", path};
  const std::array<char*, 5> arguments{words[0].data(), words[1].data(), words[2].data(), words[3].data(),
                                       nullptr};
  pid_t child = 0;
  int status = -1;
  if (posix_spawn(&child, "/bin/sh", nullptr, nullptr, arguments.data(), environ) == 0)
    waitpid(child, &status, 0);
  if (status == 0) return path;
  return tl::make_unexpected(
      "the editor has failed, so nothing has changed; $EDITOR chooses it, and the file is kept in " + path);
}

}  // namespace sos::cli
