#include "control/cli/help.h"

#include <fmt/format.h>

#include <algorithm>

#include "control/cli/wrapping.h"
#include "parsers/config/field.h"
#include "parsers/text/ascii.h"

namespace sos::cli {
namespace {

constexpr size_t help_width = 80, term_width = 24;

const std::map<std::string, std::string> group_summaries{
    {"", "Manage a sosrouter node. `sosctl help COMMAND` says more about a command"},
    {"area", "Show, import and check an E-CSCF's service areas"},
    {"call", "Look at one call, or act on it"},
    {"config", "Show, edit and roll back the routing config"},
    {"list", "Show and edit the lists of emergency numbers"},
    {"node", "Drain this node, or manage the nodes of its fleet"},
    {"pool", "Show and edit the pools"},
    {"route", "Show and edit the routes"}};

std::string as_text(const Lines& lines) { return fmt::format("{}\n", fmt::join(lines, "\n")); }

std::string entry(const std::string& term, const std::string& meaning) {
  const std::string label = "  " + term;
  const bool fits = label.size() + 2 <= term_width;
  return (fits ? "" : label + "\n") +
         as_text(wrapped(fmt::format("{:{}}", fits ? label : "", term_width), meaning, help_width));
}

std::string options_text(std::vector<Parameter> parameters) {
  for (const Parameter& global : global_parameters()) parameters.push_back(global);
  std::string arguments, options;
  for (const Parameter& parameter : parameters)
    (parameter.is_option() ? options : arguments) += entry(parameter.synopsis(), parameter.help);
  return (arguments.empty() ? "" : "\nArguments:\n" + arguments) + "\nOptions:\n" + options +
         entry("-h,--help", "print this help");
}

// A long command goes on after a backslash, so that it can still be pasted.
std::string example_text(const std::string& example) {
  return fmt::format("\nExample:\n{}\n", fmt::join(wrapped("  ", example, help_width - 2), " \\\n"));
}

// The words that may follow `group`, each with the first command that it leads to.
std::vector<std::pair<std::string, Command>> words_after(const std::string& group) {
  const std::string start = group.empty() ? "" : group + " ";
  std::vector<std::pair<std::string, Command>> words;
  for (const Command& command : all_commands()) {
    if (!command.name.starts_with(start)) continue;
    const std::string word(text::before<' '>(std::string_view(command.name).substr(start.size())));
    if (std::ranges::none_of(words, [&](const auto& known) { return known.first == word; }))
      words.emplace_back(word, command);
  }
  return words;
}

std::string help_for_group(const std::string& group) {
  const auto words = words_after(group);
  std::string text =
      fmt::format("{}.\n\nUsage: sosctl {}{}SUBCOMMAND [OPTIONS]\n{}", group_summaries.at(group), group,
                  group.empty() ? "" : " ", options_text({}));
  if (group.empty()) text += entry("--version", "print the version");
  text += "\nSubcommands:\n";
  for (const auto& [word, command] : words)
    text += entry(word, group.empty() && word != command.name ? group_summaries.at(word) : command.summary);
  return text + example_text(words.front().second.example);
}

}  // namespace

std::string help_for(const std::string& name) {
  if (group_summaries.contains(name)) return help_for_group(name);
  for (const Command& command : all_commands()) {
    if (command.name == name)
      return as_text(wrapped("", command.summary + ".", help_width)) + "\nUsage: " + command.usage() +
             " [OPTIONS]\n" + options_text(command.parameters) + example_text(command.example);
  }
  const std::string first(text::before<' '>(name));
  throw Refusal{wrong_usage(group_summaries.contains(first)
                                ? describe_unknown_command(first, name.substr(first.size() + 1))
                                : describe_unknown_command("", name))};
}

std::string describe_unknown_command(const std::string& group, const std::string& word) {
  std::vector<std::string> names;
  for (const auto& [known, command] : words_after(group)) names.push_back(known);
  return fmt::format(R"(there is no command "{}{}"{})", group.empty() ? "" : group + " ", word,
                     config::suggest(word, names));
}

}  // namespace sos::cli
