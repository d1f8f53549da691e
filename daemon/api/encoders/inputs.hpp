#pragma once

#include <string>

#include "daemon/api/encoders/encoders.hpp"

namespace egang {

// Gathers a request's inputs, and holds them to the limits. Each function throws ApiError.
class EncoderInputs {
 public:
  static constexpr size_t kMaxInputs = 2048;
  // Before any cut, and with a reranker's query counted once for each document.
  static constexpr uint64_t kMaxTokens = uint64_t{1} << 22;

  // Takes `truncate`, and the fields that say how to run the request.
  EncoderInputs(Fields& fields, const ModelInfo& model, bool truncates_by_default = false);

  // `field` has so many inputs.
  static void require_count(const std::string& field, size_t count);
  static const std::string& require_text(const std::string& field, const OrderedJson& value);

  uint32_t limit() const { return model_.footprint().wanted_context; }
  // The input has been cut to the limit. An error says that the field `has` so many tokens.
  void add(FramedInput input, const std::string& field, std::string_view has = "has");
  // The call, with no `write` yet.
  EncoderCall finish(uint32_t outputs);

 private:
  const ModelInfo& model_;
  bool truncates_;
  Request request_;
  EncodeTask task_;
  uint64_t uncut_tokens_ = 0;
  uint32_t truncated_ = 0;
};

}  // namespace egang
