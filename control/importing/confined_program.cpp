#include "control/importing/confined_program.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <cstddef>

namespace sos::importing {
namespace {

constexpr std::chrono::minutes longest_run{5};
constexpr rlim_t most_memory = rlim_t{4} << 30;
constexpr int status_not_installed = 127, status_not_confined = 126;

struct Pipe {
  Pipe() {
    std::array<int, 2> ends{};
    system::checked(pipe2(ends.data(), O_CLOEXEC), "cannot make a pipe");
    from = system::Descriptor(ends[0]);
    into = system::Descriptor(ends[1]);
  }
  system::Descriptor from, into;
};

std::vector<char*> pointers_to(std::vector<std::string>& texts) {
  std::vector<char*> pointers(texts.size() + 1);
  for (size_t i = 0; i < texts.size(); ++i) pointers[i] = texts[i].data();
  return pointers;
}

// A namespace would need privileges. A filter on socket() needs none.
bool confine_this_process() {
  std::array<sock_filter, 4> no_sockets{{{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
                                         {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, SYS_socket},
                                         {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EACCES},
                                         {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW}}};
  const sock_fprog filter{no_sockets.size(), no_sockets.data()};
  const rlimit memory{most_memory, most_memory}, file_size{system::largest_file, system::largest_file};
  setrlimit(RLIMIT_DATA, &memory);  // these two fail only if the limit is lower already
  setrlimit(RLIMIT_FSIZE, &file_size);
  return prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
}

system::Result<> collect(const Pipe& out, const Pipe& errors, ProgramOutput& output) {
  using Clock = std::chrono::steady_clock;
  const auto deadline = Clock::now() + longest_run;
  std::array<pollfd, 2> ends{{{out.from.get(), POLLIN}, {errors.from.get(), POLLIN}}};
  std::array<char, 65536> block{};
  while (ends[0].fd >= 0 || ends[1].fd >= 0) {
    if (Clock::now() > deadline)
      return tl::make_unexpected("converting it takes more than 5 minutes, which is the limit");
    if (poll(ends.data(), ends.size(), 1000) <= 0) continue;
    for (pollfd& end : ends) {
      if (end.revents == 0) continue;
      std::string& text = &end == ends.data() ? output.out : output.errors;
      const ssize_t size = read(end.fd, block.data(), block.size());
      size > 0 ? void(text.append(block.data(), static_cast<size_t>(size))) : void(end.fd = -1);
      if (text.size() > system::largest_file)
        return tl::make_unexpected("it converts to more than 256 MiB, which is the limit");
    }
  }
  return {};
}

}  // namespace

system::Result<ProgramOutput> run_confined(std::vector<std::string> words,
                                           std::vector<std::string> environment) {
  const std::vector<char*> arguments = pointers_to(words), variables = pointers_to(environment);
  Pipe out, errors;
  const pid_t child = system::checked(fork(), "cannot start " + words.front());
  if (child == 0) {
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(out.into.get(), STDOUT_FILENO);
    dup2(errors.into.get(), STDERR_FILENO);
    if (!confine_this_process()) _exit(status_not_confined);
    execvpe(arguments.front(), arguments.data(), variables.data());
    _exit(status_not_installed);
  }
  out.into = {};
  errors.into = {};
  ProgramOutput output;
  const auto collected = collect(out, errors, output);
  if (!collected) kill(child, SIGKILL);
  int status = 0;
  waitpid(child, &status, 0);
  if (!collected) return tl::make_unexpected(collected.error());
  const int code = WIFEXITED(status) ? WEXITSTATUS(status) : -1;
  if (code == status_not_confined)
    return tl::make_unexpected("cannot cut " + words.front() + " off from the network here");
  output.is_installed = code != status_not_installed;
  output.has_succeeded = code == 0;
  return output;
}

}  // namespace sos::importing
