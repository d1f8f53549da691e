#include <fmt/core.h>

#include <cmath>
#include <utility>

#include "daemon/api/encoders/inputs.hpp"
#include "daemon/api/ollama/ollama.hpp"
#include "daemon/api/requests/sampling_fields.hpp"

namespace egang {
namespace {

OrderedJson unit_vector(const Generation& generation, size_t index) {
  const std::span<const float> vector = generation.outputs_of(index);
  double squares = 0;
  for (const double value : vector) {
    squares += value * value;
  }
  const bool is_as_it_should_be = generation.model()->config().encoder.normalizes || squares == 0;
  OrderedJson values = OrderedJson::array();
  for (const float value : vector) {
    values.push_back(is_as_it_should_be ? value : static_cast<float>(value / std::sqrt(squares)));
  }
  return values;
}

EncoderCall read_texts(Fields& fields, const char* key, bool truncates, const ModelInfo& model) {
  const uint32_t all = model.config().encoder.outputs;
  const uint32_t dimensions = fields.take_count("dimensions", 0, all).value_or(0);
  OrderedJson given = fields.take(key);
  const bool is_list = given.is_array();
  EncoderInputs inputs(fields, model, truncates);
  EncoderInputs::require_count(key, is_list ? given.size() : 1);
  const std::string prompt = model.input_format()->default_prompt();
  for (size_t index = 0; index < (is_list ? given.size() : 1); ++index) {
    const OrderedJson& one = is_list ? given[index] : given;
    const std::string field = is_list ? fmt::format("{}[{}]", key, index) : key;
    if (!one.is_string()) {
      refuse_field(field, "must be a string");
    }
    inputs.add(
        model.input_format()->text(prompt + one.get_ref<const std::string&>(), inputs.limit()),
        field);
  }
  EncoderCall call = inputs.finish(dimensions > 0 ? dimensions : all);
  call.figures["prompt"] = prompt;
  // No option bears on a vector.
  fields.take_json_object("options");
  std::set<std::string> ignored;
  fields.note_the_rest(ignored);
  if (!ignored.empty()) {
    call.figures["ignored"] = ignored;
  }
  return call;
}

}  // namespace

EncoderCall read_ollama_embed(Fields fields, const ModelInfo& model) {
  const Clock::time_point arrived = Clock::now();
  const std::string name = fields.take_string("model");
  EncoderCall call = read_texts(fields, "input", true, model);
  call.write = [name, arrived](const Generation& generation, PiecewiseText& text) {
    const EncodeTask& task = *generation.request().encoding();
    const Clock::time_point began = generation.arrived() + generation.result()->queue_time;
    return OrderedJson{
        {"model", name},
        {"embeddings",
         text.lazy_array(task.inputs.size(), std::bind_front(unit_vector, std::cref(generation)))},
        {"total_duration", ollama_duration(Clock::now() - arrived)},
        {"load_duration", ollama_duration(began - arrived)},
        {"prompt_eval_count", task.tokens}};
  };
  return call;
}

EncoderCall read_ollama_embeddings(Fields fields, const ModelInfo& model) {
  fields.set("prompt", fields.take_string("prompt"));
  EncoderCall call = read_texts(fields, "prompt", false, model);
  call.write = [](const Generation& generation, PiecewiseText& /*text*/) {
    const std::span<const float> vector = generation.outputs_of(0);
    return OrderedJson{{"embedding", OrderedJson::array_t(vector.begin(), vector.end())}};
  };
  return call;
}

}  // namespace egang
