#include "daemon/serving/models/recommended_sampling.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <limits>

namespace egang {
namespace {

struct Setting {
  const char* key;    // null if GGUF has none
  const char* field;  // which is also Ollama's name for it
  double least;
  double most;
};

constexpr double kMostCount = std::numeric_limits<int32_t>::max();
constexpr auto kSettings = std::to_array<Setting>({
    {"temp", "temperature", 0, 2},
    {"top_k", "top_k", 0, kMostCount},
    {"top_p", "top_p", 0, 1},
    {"min_p", "min_p", 0, 1},
    {"penalty_repeat", "repeat_penalty", 0.125, 8},
    {"penalty_last_n", "repeat_last_n", -1, kMostCount},
    {nullptr, "presence_penalty", -2, 2},
    {nullptr, "frequency_penalty", -2, 2},
    {nullptr, "seed", 0, kMostCount},
});

OrderedJson number_in(const GgufFile& file, const char* key) {
  const auto* value = file.find_value(fmt::format("general.sampling.{}", key));
  if (const auto* whole = std::get_if<int64_t>(value)) {
    return *whole;
  }
  if (const auto* real = std::get_if<double>(value)) {
    // The file has a float, which is 0.6 and not 0.60000002.
    return OrderedJson::parse(fmt::format("{}", static_cast<float>(*real)), nullptr, false);
  }
  return nullptr;
}

bool is_valid(const Setting& setting, const OrderedJson& number) {
  return (setting.most == kMostCount ? number.is_number_integer() : number.is_number()) &&
         number >= setting.least && number <= setting.most;
}

}  // namespace

std::optional<std::string> sampling_complaint(std::string_view field, const OrderedJson& number) {
  const auto* setting = std::ranges::find(kSettings, field, &Setting::field);
  if (setting == kSettings.end()) {
    return std::nullopt;
  }
  return is_valid(*setting, number) ? ""
                                    : fmt::format("{} is a {}number from {} to {}", field,
                                                  setting->most == kMostCount ? "whole " : "",
                                                  setting->least, setting->most);
}

OrderedJson recommended_sampling(const GgufFile& file, const OrderedJson& stored_parameters) {
  OrderedJson fields = OrderedJson::object();
  for (const Setting& setting : kSettings) {
    OrderedJson number = stored_parameters.value(setting.field, OrderedJson());
    if (!is_valid(setting, number) && setting.key != nullptr) {
      number = number_in(file, setting.key);
    }
    if (is_valid(setting, number)) {
      fields[setting.field] = number;
    }
  }
  return fields;
}

}  // namespace egang
