#include "control/cli/manual.h"

#include <fmt/format.h>

#include <set>

namespace sos::cli {
namespace {

using Kind = Parameter::Kind;

std::string roff(std::string_view text) {
  std::string escaped = "\\&";
  for (const char c : text) escaped += c == '-' ? "\\-" : c == '\\' ? "\\e" : std::string(1, c);
  return escaped;
}

std::string entries(const std::vector<Parameter>& parameters) {
  std::string text;
  for (const Parameter& parameter : parameters)
    text += fmt::format(".TP\n.B {}\n{}\n", roff(parameter.synopsis()), roff(parameter.help));
  return text;
}

// The bash `case` branches for one command: the values of each option, then the words that may follow the
// command.
std::string cases_of(const Command& command) {
  std::string cases, words = "--help";
  std::vector<Parameter> parameters = command.parameters;
  for (const Parameter& global : global_parameters()) parameters.push_back(global);
  for (const Parameter& parameter : parameters) {
    const std::string choices = fmt::format("{}", fmt::join(parameter.choices, " "));
    words += parameter.is_option() ? " " + parameter.name : choices.empty() ? "" : " " + choices;
    if (parameter.is_option() && parameter.kind != Kind::flag)
      cases += fmt::format("    \"{}:{}\") words=\"{}\" ;;\n", command.name, parameter.name, choices);
  }
  return cases + fmt::format("    \"{}:\"*) words=\"{}\" ;;\n", command.name, words);
}

}  // namespace

std::string man_page(const std::vector<Command>& commands) {
  std::string page = ".TH SOSCTL 1 \"\" \"sosrouter " SOSROUTER_VERSION
                     "\"\n.nh\n.ad l\n.SH NAME\nsosctl \\- manage a sosrouter node\n"
                     ".SH SYNOPSIS\n.B sosctl\n.I COMMAND\n.RI [ OPTIONS ]\n.SH DESCRIPTION\n"
                     "A change returns when the workers use it. Repeating a change is harmless, except for a "
                     "rollback.\n.SH OPTIONS\n" +
                     entries(global_parameters()) + ".SH COMMANDS\n";
  for (const Command& command : commands) {
    page += fmt::format(".SS {}\n{}.\n{}.PP\n.B {}\n", roff(command.usage()), roff(command.summary),
                        entries(command.parameters), roff(command.example));
  }
  return page + ".SH EXIT STATUS\n0 if it is done, 1 if it was refused or has failed, 2 for wrong usage.\n";
}

std::string bash_completion(const std::vector<Command>& commands) {
  std::map<std::string, std::set<std::string>> next_words;
  std::string cases, names;
  for (const Command& command : commands) {
    const size_t space = command.name.find(' ');
    next_words[""].insert(command.name.substr(0, space));
    if (space != std::string::npos)
      next_words[command.name.substr(0, space)].insert(command.name.substr(space + 1));
    cases += cases_of(command);
    names += "|" + command.name;
  }
  for (const auto& [group, words] : next_words) {
    cases += fmt::format("    \"{}:\"*) words=\"{}\" ;;\n", group, fmt::join(words, " "));
    names += "|" + group;
  }
  return fmt::format(R"(# shellcheck shell=bash
# Written by `sosctl completion`.
_sosctl() {{
  local command="" words="" word longer current=${{COMP_WORDS[COMP_CWORD]}} names="{}|"
  for word in "${{COMP_WORDS[@]:1:COMP_CWORD-1}}"; do
    longer=${{command:+$command }}$word
    [[ $names != *"|$longer|"* ]] || command=$longer
  done
  case "$command:${{COMP_WORDS[COMP_CWORD - 1]}}" in
{}  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current" | if [[ $current == -* ]]; then cat; else grep -v '^-'; fi)
}}
complete -o default -F _sosctl sosctl
)",
                     names, cases);
}

}  // namespace sos::cli
