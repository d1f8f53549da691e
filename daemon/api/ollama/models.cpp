// How Ollama's API describes a model.
#include <fmt/format.h>
#include <openssl/sha.h>

#include <algorithm>
#include <array>

#include "daemon/api/ollama/ollama.hpp"

namespace egang {
namespace {

using SystemClock = std::chrono::system_clock;

std::string count_text(uint64_t count) {
  const auto number = static_cast<double>(count);
  return number >= 1e9   ? fmt::format("{:.1f}B", number / 1e9)
         : number >= 1e6 ? fmt::format("{:.2f}M", number / 1e6)
                         : fmt::format("{:.0f}K", number / 1e3);
}

// Both are null for safetensors that have yet to be imported.
OrderedJson details_of(const ModelConfig* config, const FileFacts* file) {
  const std::string family = config != nullptr ? config->architecture : "";
  return {{"parent_model", ""},
          {"format", file != nullptr ? "gguf" : "safetensors"},
          {"family", family},
          {"families", config != nullptr ? OrderedJson::array({family}) : OrderedJson::array()},
          {"parameter_size", file != nullptr ? count_text(file->parameters) : ""},
          {"quantization_level", file != nullptr ? file->quantization : ""}};
}

// The digest changes with the file. It is no checksum, which would take reading all of the weights.
OrderedJson entry_of(const ModelStatus& model, uint64_t size) {
  const ModelSummary* summary = model.summary.get();
  const std::string identity = summary != nullptr ? summary->file.stamp : model.settings->source;
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  SHA256(reinterpret_cast<const unsigned char*>(identity.data()), identity.size(), digest.data());
  const std::string name = ollama_name(*model.settings);
  return {{"name", name},
          {"model", name},
          {"size", size},
          {"digest", fmt::format("{:02x}", fmt::join(digest, ""))},
          {"details", summary != nullptr ? details_of(&summary->footprint.config, &summary->file)
                                         : details_of(nullptr, nullptr)}};
}

// A long array, such as the vocabulary, is null.
struct MetadataJson {
  OrderedJson operator()(std::monostate /*skipped*/) const { return nullptr; }
  OrderedJson operator()(const auto& value) const { return value; }
  template <typename Item>
  OrderedJson operator()(const std::vector<Item>& items) const {
    constexpr size_t kMostItems = 256;
    return items.size() <= kMostItems ? OrderedJson(items) : OrderedJson();
  }
};

OrderedJson metadata_of(const GgufFile& file, const ModelInfo& model) {
  OrderedJson info = OrderedJson::object();
  auto& members = info.get_ref<OrderedJson::object_t&>();
  for (const auto& [key, value] : file.metadata()) {
    if (!key.starts_with("tokenizer.chat_template")) {
      members.emplace_back(key, std::visit(MetadataJson(), value));
    }
  }
  info["general.parameter_count"] = model.file().parameters;
  // Clients fit their prompts to it.
  info[fmt::format("{}.context_length", file.get_string("general.architecture"))] = model.context();
  return info;
}

OrderedJson capabilities_of(const ModelInfo& model) {
  const Head head = model.config().head;
  OrderedJson capabilities = {head == Head::kLogits   ? "completion"
                              : head == Head::kVector ? "embedding"
                                                      : "rerank"};
  for (const auto& [name, has] : {std::pair("vision", model.tower() != nullptr),
                                  std::pair("tools", model.chat_format() != nullptr),
                                  std::pair("insert", model.infill_format() != nullptr),
                                  std::pair("thinking", can_think(model))}) {
    if (has) {
      capabilities.push_back(name);
    }
  }
  return capabilities;
}

// Continue completes code only with a model whose template has ".Suffix".
std::string shown_template(const GgufFile& file, const ModelInfo& model) {
  const std::string own(
      model.settings().template_file
          ? model.settings().template_source
          : file.find_string("tokenizer.chat_template").value_or("{{ .Prompt }}"));
  return model.infill_format() != nullptr
             ? "{# It also fills in the text between {{ .Prompt }} and {{ .Suffix }}. #}" + own
             : own;
}

std::string shown_parameters(const ModelInfo& model) {
  std::string lines = fmt::format("{:30} {}", "num_ctx", model.context());
  if (model.samples_as_recommended()) {
    for (const auto& [key, value] : members_of(model.recommended_sampling())) {
      lines += fmt::format("\n{:30} {}", key, json_text(value));
    }
  }
  return lines;
}

}  // namespace

// A model from the hub has the name that pulls it, unless that would need a file or a revision.
std::string ollama_name(const ModelSettings& settings) {
  const std::string& source = settings.source;
  const bool is_repository = settings.origin == ModelOrigin::kStore && source.starts_with("hf:") &&
                             std::ranges::count(source, '/') == 1 &&
                             source.find('@') == source.npos;
  const std::string name = is_repository ? "hf.co/" + source.substr(3) : settings.name;
  return name.find(':') == name.npos ? name + ":latest" : name;
}

OrderedJson ollama_listed_model(const ModelStatus& model) {
  OrderedJson entry =
      entry_of(model, model.summary ? model.summary->file.bytes : model.settings->stored_bytes);
  // The first year stands for an unknown time.
  entry["modified_at"] =
      model.summary ? ollama_time(model.summary->file.modified) : "0001-01-01T00:00:00Z";
  return entry;
}

OrderedJson ollama_loaded_model(const ModelStatus& model, bool has_requests) {
  const Footprint& footprint = model.summary->footprint;
  OrderedJson entry = entry_of(model, footprint.header_bytes + footprint.loaded_bytes);
  const Clock::duration left = model.expires && !has_requests ? *model.expires - Clock::now()
                               : model.settings->is_kept      ? kForever
                                                              : model.keep_alive;
  entry.update({{"expires_at", ollama_time(SystemClock::now() + left)},
                {"size_vram", 0},
                {"context_length", model.context}});
  return entry;
}

OrderedJson ollama_shown_model(const ModelInfo& model) {
  const GgufFile file(model.settings().path);
  const GgufParts parts(file);
  OrderedJson tensors = OrderedJson::array();
  for (const auto& [name, tensor] : parts.tensors()) {
    tensors.push_back({{"name", name},
                       {"type", tensor_type_name(tensor.info->type)},
                       {"shape", tensor.info->shape}});
  }
  OrderedJson shown = {{"modelfile", fmt::format("FROM {}\n", model.settings().absolute_source())},
                       {"parameters", shown_parameters(model)},
                       {"template", shown_template(file, model)},
                       {"details", details_of(&model.config(), &model.file())},
                       {"model_info", metadata_of(file, model)},
                       {"tensors", std::move(tensors)},
                       {"capabilities", capabilities_of(model)},
                       {"modified_at", ollama_time(model.file().modified)}};
  if (!model.settings().system.empty()) {
    shown["system"] = model.settings().system;
  }
  if (const auto* licence = std::get_if<std::string>(file.find_value("general.license"))) {
    shown["license"] = *licence;
  }
  return shown;
}

}  // namespace egang
