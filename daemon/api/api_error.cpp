#include "daemon/api/api_error.hpp"

#include <map>

namespace egang {

OrderedJson openai_error(const Refusal& refusal) {
  const OrderedJson error = {
      {"message", refusal.message},
      {"type", refusal.status >= 500 ? "server_error" : "invalid_request_error"},
      {"param", text_or_null(refusal.param)},
      {"code", text_or_null(refusal.code)}};
  return {{"error", error}};
}

OrderedJson anthropic_error(const Refusal& refusal) {
  static const std::map<unsigned, const char*> kTypes = {
      {401, "authentication_error"}, {403, "permission_error"}, {404, "not_found_error"},
      {413, "request_too_large"},    {500, "api_error"},        {503, "overloaded_error"},
      {504, "timeout_error"}};
  const auto type = kTypes.find(refusal.status);
  const OrderedJson error = {
      {"type", type != kTypes.end() ? type->second : "invalid_request_error"},
      {"message", refusal.message}};
  return {{"type", "error"}, {"error", error}};
}

// Clients look for the words "not found".
OrderedJson ollama_error(const Refusal& refusal) {
  return {
      {"error", (refusal.code == "model_not_found" ? "model not found: " : "") + refusal.message}};
}

}  // namespace egang
