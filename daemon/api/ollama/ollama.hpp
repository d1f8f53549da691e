// Ollama's API. The readers throw ApiError, naming the field. As in Ollama, a field that they do
// not know is passed over, and the reply's `egang.ignored` names it.
#pragma once

#include <chrono>
#include <string>

#include "daemon/api/encoders/encoders.hpp"
#include "daemon/api/replies/answer_writer.hpp"

namespace egang {

// The release whose API we follow. Clients choose what to send by it.
constexpr const char* kOllamaVersion = "0.24.0";
// What Ollama's command shows as "Forever".
constexpr std::chrono::years kForever{100};

constexpr const char* kCannotCreate =
    "this server does not create, copy or push models. `egang models FILE` adds a "
    "GGUF file, and a section of the config file gives a model another name, a system "
    "message and sampling.";

// A reply carries the `model` of its request.
ApiCall read_ollama_chat(Fields fields, const ModelInfo& model);
ApiCall read_ollama_generate(Fields fields, const ModelInfo& model);
EncoderCall read_ollama_embed(Fields fields, const ModelInfo& model);
EncoderCall read_ollama_embeddings(Fields fields, const ModelInfo& model);

std::optional<Clock::duration> read_keep_alive(Fields& fields);

struct OllamaStyle {
  std::string model;
  bool is_chat = false;
  bool has_context = false;  // the tokens of prompt and answer, for the next request
};

std::unique_ptr<AnswerWriter> make_ollama_writer(OllamaStyle style);
// The reply to a request with no prompt. The reason is "load" or "unload".
OrderedJson ollama_empty_answer(const OllamaStyle& style, const char* reason);

bool can_think(const ModelInfo& model);
// The name by which Ollama's clients know it.
std::string ollama_name(const ModelSettings& settings);
// Entries of /api/tags and of /api/ps.
OrderedJson ollama_listed_model(const ModelStatus& model);
OrderedJson ollama_loaded_model(const ModelStatus& model, bool has_requests);
// What /api/show answers. It reads the file's header, and throws Error.
OrderedJson ollama_shown_model(const ModelInfo& model);

// As RFC 3339 has it.
std::string ollama_time(std::chrono::system_clock::time_point time);
// Clients divide by these, so none is 0.
inline int64_t ollama_duration(Clock::duration time) {
  return std::max<int64_t>(std::chrono::nanoseconds(time).count(), 1);
}
inline std::string json_line(const OrderedJson& value) {
  return json_text(value) + "\n";
}

}  // namespace egang
