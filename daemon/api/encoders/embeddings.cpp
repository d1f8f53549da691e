#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>
#include <array>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/encoders/inputs.hpp"

namespace egang {
namespace {

// `input_type` says what the texts are for, and a model with no prompt for that needs none.
// `prompt_name` names one of the model's own.
std::string choose_prompt(Fields& fields, const ModelInfo& model) {
  const std::map<std::string, std::string>& prompts = model.input_format()->prompts();
  if (fields.has("prompt_name")) {
    const std::string name = fields.take_string("prompt_name");
    if (fields.has("input_type")) {
      refuse_field("prompt_name", "cannot go with 'input_type'");
    }
    if (!prompts.contains(name)) {
      std::vector<std::string> names;
      names.reserve(prompts.size());
      for (const auto& prompt : prompts) {
        names.push_back(prompt.first);
      }
      refuse_field("prompt_name",
                   fmt::format("is \"{}\", and {} has {}{}", quoted_word(name), model.name(),
                               names.empty() ? "no prompts" : "only ", fmt::join(names, ", ")));
    }
    return prompts.at(name);
  }
  if (fields.has("input_type")) {
    const bool is_query = fields
                              .take_one_of("input_type", {"query", "document", "passage",
                                                          "search_query", "search_document"})
                              .ends_with("query");
    for (const std::string name : {"query", "document", "passage", "corpus"}) {
      if (is_query == (name == "query") && prompts.contains(name)) {
        return prompts.at(name);
      }
    }
    return "";
  }
  return model.input_format()->default_prompt();
}

// Most ids of another vocabulary are ids of ours too, so it is the special tokens that tell.
FramedInput read_ids(const OrderedJson& given, const std::string& field, uint32_t limit,
                     const ModelInfo& model) {
  if (given.empty() || !std::ranges::all_of(given, &OrderedJson::is_number)) {
    refuse_field(field, "must be a string, or a list of one or more token ids");
  }
  const std::optional<std::vector<Token>> ids = token_list_in(given, model.tokenizer());
  std::optional<FramedInput> input = ids ? model.input_format()->tokens(*ids, limit) : std::nullopt;
  if (!input) {
    refuse_field(field,
                 fmt::format("has token ids that are not those of {}, since {}. Send text. "
                             "LangChain's OpenAIEmbeddings does that with "
                             "check_embedding_ctx_length=False",
                             model.name(),
                             ids ? "they lack the special tokens that it has around each input"
                                 : fmt::format("its own are below {}", model.tokenizer().size())));
  }
  return *std::move(input);
}

std::string base64_of(std::span<const float> values) {
  std::string text((values.size_bytes() + 2) / 3 * 4, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                  reinterpret_cast<const unsigned char*>(values.data()),
                  static_cast<int>(values.size_bytes()));
  return text;
}

OrderedJson write_embeddings(bool as_base64, const Generation& generation, PiecewiseText& text) {
  const auto describe = [as_base64, &generation](size_t index) {
    const std::span<const float> vector = generation.outputs_of(index);
    OrderedJson item = {{"object", "embedding"}, {"index", index}};
    item["embedding"] = as_base64 ? OrderedJson(base64_of(vector))
                                  : OrderedJson(OrderedJson::array_t(vector.begin(), vector.end()));
    return item;
  };
  return with_usage(
      {{"object", "list"},
       {"data", text.lazy_array(generation.request().encoding()->inputs.size(), describe)}},
      generation);
}

}  // namespace

EncoderCall read_embeddings_request(Fields fields, const ModelInfo& model) {
  const uint32_t all = model.config().encoder.outputs;
  const uint32_t dimensions = fields.take_count("dimensions", 1, all).value_or(all);
  const bool as_base64 =
      fields.take_one_of("encoding_format", {"float", "base64"}, "float") == "base64";
  const std::string prompt = choose_prompt(fields, model);
  const OrderedJson given = fields.take_required("input");
  EncoderInputs inputs(fields, model);
  fields.refuse_the_rest();

  const bool is_list = given.is_array() && (given.empty() || !given[0].is_number());
  const size_t count = is_list ? given.size() : 1;
  EncoderInputs::require_count("input", count);
  bool has_text = false;
  for (size_t index = 0; index < count; ++index) {
    const OrderedJson& one = is_list ? given[index] : given;
    const std::string field = fmt::format("input[{}]", index);
    has_text = has_text || !one.is_array();
    inputs.add(one.is_array()
                   ? read_ids(one, field, inputs.limit(), model)
                   : model.input_format()->text(prompt + EncoderInputs::require_text(field, one),
                                                inputs.limit()),
               field);
  }
  EncoderCall call = inputs.finish(dimensions);
  call.figures["prompt"] = has_text ? prompt : "";
  call.write = std::bind_front(write_embeddings, as_base64);
  return call;
}

}  // namespace egang
