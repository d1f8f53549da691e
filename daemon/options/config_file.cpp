#include "daemon/options/config_file.hpp"

#include <toml++/toml.h>

#include <map>
#include <sstream>

#include "daemon/options/text_file.hpp"
#include "daemon/serving/models/recommended_sampling.hpp"
#include "engine/pictures/tower_config.hpp"
#include "shared/utilities/accounts.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr int64_t kFormatVersion = 1;

class Reader {
 public:
  Reader(const std::string& path, const ModelSettings& shared) : path_(path), shared_(shared) {}

  Config read(const toml::table& file) const {
    if (const toml::node* version = file.get("version");
        version != nullptr && whole_number(*version, "the version") != kFormatVersion) {
      refuse(*version, fmt::format("this egangd reads version {} of the format", kFormatVersion));
    }
    Config config;
    for (const auto& [key, value] : file) {
      if (key == "trust") {
        config.trust = read_trust(value);
      } else if (key == "models") {
        if (!value.is_table()) {
          refuse(value, "each model has a section of its own, written [models.NAME]");
        }
        config.models = read_models(*value.as_table());
      } else if (key != "version") {
        refuse_key(key, value, "version, [trust] and [models.NAME]");
      }
    }
    return config;
  }

 private:
  [[noreturn]] void refuse(const toml::node& node, std::string_view complaint) const {
    throw Error("{}, line {}: {}.", path_, node.source().begin.line, complaint);
  }

  [[noreturn]] void refuse_key(const toml::key& key, const toml::node& value,
                               std::string_view known) const {
    refuse(value, fmt::format("there is no setting '{}' here, only {}", key.str(), known));
  }

  const toml::table& table(const toml::node& node, std::string_view name) const {
    if (!node.is_table()) {
      refuse(node,
             fmt::format("{0} is a section, not a value. Write [{0}] above its settings", name));
    }
    return *node.as_table();
  }

  int64_t whole_number(const toml::node& node, std::string_view name,
                       std::string_view range = "") const {
    if (!node.is_integer()) {
      const char* found = node.is_string()           ? "text. Leave out the quotes, and any unit"
                          : node.is_floating_point() ? "one with a decimal point"
                          : node.is_boolean()        ? "true or false"
                          : node.is_array()          ? "a list"
                          : node.is_table()          ? "a section"
                                                     : "a date or a time";
      refuse(node, fmt::format("{} is a whole number{}, not {}", name, range, found));
    }
    return node.as_integer()->get();
  }

  uint32_t weight(const toml::node& node) const {
    const std::string range = fmt::format(" from 1 to {}", kFullTrust);
    const int64_t value = whole_number(node, "a trust weight", range);
    if (value < 1 || value > kFullTrust) {
      refuse(node, fmt::format("a trust weight is a whole number{}", range));
    }
    return value;
  }

  TrustTable read_trust(const toml::node& section) const {
    TrustTable trust;
    for (const auto& [key, value] : table(section, "trust")) {
      if (key == "default") {
        trust.others = weight(value);
      } else if (key == "users") {
        read_users(table(value, "trust.users"), trust);
      } else {
        refuse_key(key, value, "default and [trust.users]");
      }
    }
    return trust;
  }

  void read_users(const toml::table& users, TrustTable& trust) const {
    for (const auto& [name, value] : users) {
      const std::optional<uid_t> user = find_user(std::string(name.str()));
      if (!user) {
        refuse(value, fmt::format("there is no user '{}'", name.str()));
      }
      if (!trust.users.emplace(*user, weight(value)).second) {
        refuse(value, fmt::format("the user with id {} is named twice", *user));
      }
    }
  }

  std::vector<ModelSettings> read_models(const toml::table& sections) const {
    std::map<toml::source_position, ModelSettings> in_order;
    for (const auto& [name, section] : sections) {
      if (name.str().empty() || name == "any") {
        refuse(section, fmt::format("a model cannot be named '{}'", name.str()));
      }
      in_order[section.source().begin] =
          read_model(name.str(), table(section, fmt::format("models.{}", name.str())));
    }
    std::vector<ModelSettings> models;
    models.reserve(in_order.size());
    for (auto& [place, model] : in_order) {
      models.push_back(std::move(model));
    }
    return models;
  }

  ModelSettings read_model(std::string_view name, const toml::table& section) const {
    ModelSettings model = shared_;
    model.name = name;
    model.origin = ModelOrigin::kConfigFile;
    for (const auto& [key, value] : section) {
      if (key == "source") {
        model.source = source(value, "source");
      } else if (key == "draft") {
        model.draft_path = source(value, "draft");
      } else if (key == "mmproj") {
        model.projector_path = source(value, "mmproj");
      } else if (key == "picture_tokens") {
        model.picture_tokens =
            within(value, "picture_tokens", kLeastPictureTokens, kMostPictureTokens);
      } else if (key == "system") {
        model.system = text(value, "system");
      } else if (key == "ctx") {
        model.context = within(value, "ctx", 2, INT32_MAX);
        model.is_context_shared = false;
      } else if (key == "keep") {
        if (!value.is_boolean()) {
          refuse(value, "keep is true or false, with no quotes");
        }
        model.is_kept = value.as_boolean()->get();
      } else if (key == "chat_template_kwargs") {
        model.template_variables = template_variables(value);
      } else if (key == "prompts") {
        for (const auto& [prompt, words] : table(value, "prompts")) {
          model.prompts[std::string(prompt.str())] = text(words, "a prompt");
        }
      } else if (value.is_table()) {
        refuse(value, fmt::format(R"(a name with a dot needs quotes, as in [models."{}.{}"])", name,
                                  key.str()));
      } else {
        model.sampling[key.str()] = sampling_value(key, value);
      }
    }
    if (model.source.empty()) {
      refuse(section, fmt::format("the model {} needs a source, such as a GGUF file or "
                                  "hf:OWNER/REPO",
                                  name));
    }
    return model;
  }

  std::string text(const toml::node& node, std::string_view name) const {
    if (!node.is_string()) {
      refuse(node, fmt::format("{} is a text in quotes", name));
    }
    return node.as_string()->get();
  }

  // A relative path starts from the config file's folder.
  std::string source(const toml::node& node, std::string_view name) const {
    const std::string given = text(node, name);
    const std::filesystem::path beside = std::filesystem::path(path_).parent_path() / given;
    std::error_code ignored;
    const bool is_beside =
        !given.empty() &&
        (exists(beside, ignored) ||
         std::filesystem::exists(beside.string().substr(0, beside.string().rfind(':')), ignored) ||
         (given.ends_with(".gguf") && given.find(':') == std::string::npos));
    return is_beside ? beside.string() : given;
  }

  uint32_t within(const toml::node& node, std::string_view name, int64_t least,
                  int64_t most) const {
    const int64_t value = whole_number(node, name);
    if (value < least || value > most) {
      refuse(node, fmt::format("{} is a whole number from {} to {}", name, least, most));
    }
    return value;
  }

  static OrderedJson as_json(const toml::node& node) {
    std::ostringstream text;
    text << toml::json_formatter(node);
    return OrderedJson::parse(text.str());
  }

  OrderedJson template_variables(const toml::node& node) const {
    OrderedJson variables = as_json(table(node, "chat_template_kwargs"));
    if (variables.contains("messages") || variables.contains("tools") ||
        variables.contains("now")) {
      refuse(node, "messages, tools and now are each request's own");
    }
    if (member_of(variables, "enable_thinking").is_string()) {
      refuse(node, "enable_thinking is true or false, with no quotes");
    }
    return variables;
  }

  OrderedJson sampling_value(const toml::key& key, const toml::node& node) const {
    OrderedJson number = node.is_integer()          ? OrderedJson(node.as_integer()->get())
                         : node.is_floating_point() ? OrderedJson(node.as_floating_point()->get())
                                                    : OrderedJson();
    const std::optional<std::string> complaint = sampling_complaint(key.str(), number);
    if (!complaint) {
      refuse_key(key, node,
                 "source, ctx, draft, mmproj, picture_tokens, keep, system, chat_template_kwargs, "
                 "prompts, and sampling "
                 "fields such as temperature");
    }
    if (!complaint->empty()) {
      refuse(node, *complaint);
    }
    return number;
  }

  const std::string& path_;
  const ModelSettings& shared_;
};

}  // namespace

Config read_config_file(const std::string& path, const ModelSettings& shared) {
  try {
    return Reader(path, shared).read(toml::parse(read_saved_text(path)));
  } catch (const toml::parse_error& error) {
    throw Error("{}, line {}: it is not valid TOML. {}.", path, error.source().begin.line,
                error.description());
  }
}

}  // namespace egang
