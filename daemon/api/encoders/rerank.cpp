#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "daemon/api/encoders/inputs.hpp"
#include "engine/kernels/series.hpp"

namespace egang {
namespace {

// Each is a string, or an object with `text`.
std::vector<std::string> read_documents(const OrderedJson& list) {
  if (!list.is_array()) {
    refuse_field("documents", "must be an array");
  }
  EncoderInputs::require_count("documents", list.size());
  std::vector<std::string> texts;
  for (const OrderedJson& one : list) {
    const std::string field =
        fmt::format("documents[{}]{}", texts.size(), one.is_object() ? ".text" : "");
    texts.push_back(
        EncoderInputs::require_text(field, one.is_object() ? member_of(one, "text") : one));
  }
  return texts;
}

struct RankingWriter {
  size_t top_n;
  std::vector<std::string> documents;  // none if they are not to be returned

  OrderedJson operator()(const Generation& generation, PiecewiseText& text) const {
    const auto logit_of = [&generation](size_t index) { return generation.outputs_of(index)[0]; };
    std::vector<size_t> order(generation.request().encoding()->inputs.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](size_t index) { return std::pair(-logit_of(index), index); });
    const auto describe = [this, logit_of, order](size_t place) {
      const size_t index = order[place];
      OrderedJson item = {{"index", index},
                          {"relevance_score", 1 / (1 + exponential(-logit_of(index)))},
                          {"logit", logit_of(index)}};
      if (!documents.empty()) {
        item["document"] = {{"text", documents[index]}};
      }
      return item;
    };
    return with_usage({{"id", new_id("rerank-")},
                       {"object", "list"},
                       {"results", text.lazy_array(std::min(top_n, order.size()), describe)}},
                      generation);
  }
};

}  // namespace

EncoderCall read_rerank_request(Fields fields, const ModelInfo& model) {
  const OrderedJson query = fields.take_required("query");
  RankingWriter writer{.top_n = fields.take_count("top_n", 1).value_or(kMaxCount),
                       .documents = read_documents(fields.take_required("documents"))};
  const bool returns_documents = fields.take_bool("return_documents", true);
  // With this, Cohere's clients ask for long documents to be cut.
  const std::optional<uint32_t> most_tokens = fields.take_count("max_tokens_per_doc", 1);
  fields.take_if_off("max_chunks_per_doc", {"1"});
  fields.take_if_off("rank_fields", {R"(["text"])", "[]"});
  fields.take_if_off("return_embeddings", {"false"});
  EncoderInputs inputs(fields, model, most_tokens.has_value());
  fields.refuse_the_rest();

  const InputFormat& format = *model.input_format();
  const InputFormat::Query asked = format.query(EncoderInputs::require_text("query", query));
  size_t bytes = 0;
  for (size_t index = 0; index < writer.documents.size(); ++index) {
    const std::string& document = writer.documents[index];
    bytes += document.size();
    inputs.add(format.pair(asked, document, most_tokens.value_or(kMaxCount), inputs.limit()),
               fmt::format("documents[{}]", index), "and the query together have");
  }
  EncoderCall call = inputs.finish(1);
  call.kept_bytes = returns_documents ? bytes : 0;
  writer.documents.resize(returns_documents ? writer.documents.size() : 0);
  call.write = std::move(writer);
  return call;
}

}  // namespace egang
