#include "daemon/api/token_routes.hpp"

#include <fmt/core.h>

#include "daemon/api/completions/completions.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {

OrderedJson tokenize_text(Fields fields, const ModelInfo& model, PiecewiseText& reply) {
  const Tokenizer& tokenizer = model.tokenizer();
  const std::string text = fields.take_string("content");
  const bool adds_bos = fields.take_bool("add_special");
  const bool reads_controls = fields.take_bool("parse_special", true);
  const bool with_pieces = fields.take_bool("with_pieces");
  fields.ignore({"model"});
  fields.refuse_the_rest();

  std::vector<Token> ids =
      reads_controls ? tokenizer.encode_with_controls(text) : tokenizer.encode(text);
  if (adds_bos && model.input_format() != nullptr) {
    ids = model.input_format()->frame(ids, UINT32_MAX).tokens;
  } else if (adds_bos) {
    tokenizer.add_bos(ids);
  }
  const size_t count = ids.size();
  const auto describe = [ids = std::move(ids), with_pieces, &tokenizer](size_t index) {
    if (!with_pieces) {
      return OrderedJson(ids[index]);
    }
    // A part of a character is given as its bytes.
    const std::string_view bytes = tokenizer.spelling_of(ids[index]);
    const OrderedJson piece = valid_utf8_prefix(bytes) == bytes.size()
                                  ? OrderedJson(bytes)
                                  : OrderedJson(std::vector<uint8_t>(bytes.begin(), bytes.end()));
    return OrderedJson{{"id", ids[index]}, {"piece", piece}};
  };
  return {{"tokens", reply.lazy_array(count, describe)}};
}

OrderedJson detokenize_ids(Fields fields, const ModelInfo& model) {
  const auto ids = token_list_in(fields.take_required("tokens"), model.tokenizer());
  if (!ids) {
    refuse_field("tokens", fmt::format("must be token ids below {}", model.tokenizer().size()));
  }
  fields.ignore({"model"});
  fields.refuse_the_rest();
  std::string bytes;
  for (const Token id : *ids) {
    bytes += model.tokenizer().spelling_of(id);
  }
  return {{"content", repaired_utf8(bytes)}};
}

}  // namespace egang
