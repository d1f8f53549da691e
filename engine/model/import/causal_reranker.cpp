#include "engine/model/import/causal_reranker.hpp"

#include <algorithm>
#include <utility>

#include "engine/chat/jinja/template.hpp"
#include "engine/formats/encoder_keys.hpp"
#include "engine/formats/json_file.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;

// These are the words that Qwen trained it on.
constexpr const char* kQwensQuestion =
    "<|im_start|>system\nJudge whether the Document meets the requirements based on the Query and "
    "the Instruct provided. Note that the answer can only be \"yes\" or \"no\".<|im_end|>\n"
    "<|im_start|>user\n<Instruct>: {}\n<Query>: {{query}}\n<Document>: {{document}}<|im_end|>\n"
    "<|im_start|>assistant\n<think>\n\n</think>\n\n";
constexpr const char* kQwensInstruction =
    "Given a web search query, retrieve relevant passages that answer the query";

std::string chat_template_in(const fs::path& folder) {
  if (const fs::path file = folder / "chat_template.jinja"; fs::exists(file)) {
    return read_text_file(file);
  }
  const nlohmann::json config = read_optional_json_object(folder / "tokenizer_config.json");
  const nlohmann::json& source = field_of(config, "chat_template");
  return source.is_string() ? source.get<std::string>() : "";
}

// The tokens of yes and of no. The second may be absent.
std::vector<nlohmann::json> read_answers(const fs::path& folder, const fs::path& module) {
  if (module.empty()) {
    const nlohmann::json tokenizer = read_json_object(folder / "tokenizer.json");
    const nlohmann::json& vocabulary = field_of(field_of(tokenizer, "model"), "vocab");
    return {field_of(vocabulary, "yes"), field_of(vocabulary, "no")};
  }
  const nlohmann::json config = read_json_object(folder / module / "config.json");
  std::vector answers(1, field_of(config, "true_token_id"));
  if (const nlohmann::json& no = field_of(config, "false_token_id"); !no.is_null()) {
    answers.push_back(no);
  }
  return answers;
}

}  // namespace

bool is_named_reranker(const fs::path& folder, std::string_view name) {
  const fs::path readme = folder / "README.md";
  return to_upper(std::string(name)).find("QWEN3-RERANKER") != std::string::npos ||
         (fs::exists(readme) &&
          ("\n" + read_whole_file(readme)).find("\n# Qwen3-Reranker") != std::string::npos);
}

void describe_rerank_template(const fs::path& folder, const std::string& instruction,
                              Recipe& recipe) {
  const std::string source = chat_template_in(folder);
  std::string question =
      fmt::format(kQwensQuestion, instruction.empty() ? kQwensInstruction : instruction);
  if (source.find("document") != std::string::npos) {
    OrderedJson messages = OrderedJson::array();
    if (!instruction.empty()) {
      messages.push_back({{"role", "system"}, {"content", instruction}});
    }
    messages.push_back({{"role", "query"}, {"content", "{query}"}});
    messages.push_back({{"role", "document"}, {"content", "{document}"}});
    try {
      question = jinja::Template(source)
                     .render({{"messages", jinja::value_of(messages, Origin::kTemplate)}}, {})
                     .bytes();
    } catch (const Error& error) {
      throw Error("the model cannot be imported: its template fails on a query and a document: {}.",
                  error.what());
    }
  }
  recipe.metadata.set_string(kRerankTemplateKey, question);
}

void add_answer_rows(const fs::path& folder, const fs::path& module, Recipe& recipe,
                     SafeTensors& sources) {
  const auto named = [&](std::string_view end) {
    return std::ranges::find_if(sources, [&](const auto& one) { return one.first.ends_with(end); });
  };
  const auto head = named("lm_head.weight") != sources.end() || recipe.says_untied()
                        ? named("lm_head.weight")
                        : named("embed_tokens.weight");
  if (head == sources.end()) {
    return;  // The weights have yet to come, or the loader will say that the head is missing.
  }
  const SafeTensor whole = head->second;
  whole.require_floats(head->first);
  uint32_t index = 0;
  for (const nlohmann::json& token : read_answers(folder, module)) {
    if (!token.is_number_unsigned() || token >= whole.shape.front()) {
      throw Error("the model cannot be imported: it has no tokens for the answers yes and no.");
    }
    SafeTensor row = whole;
    row.shape = {whole.shape.back()};
    row.bytes = whole.bytes / whole.shape.front();
    row.offset += token.get<uint64_t>() * row.bytes;
    const std::string name = fmt::format("answer_{}", index);
    sources[name] = std::move(row);
    recipe.split(name, {{.name = "cls.output.weight", .treatment = {}, .expert = index++}});
  }
}

}  // namespace egang
