// How a Transformers model's configuration and tensors are named and laid out in GGUF.
#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <map>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>

#include "engine/formats/gguf_writer.hpp"
#include "engine/model/import/source_config.hpp"

namespace egang {

// Where a row or a column comes from, among so many. A result past them refuses the tensor.
using IndexMap = std::function<uint64_t(uint64_t index, uint64_t count)>;

// What happens to a tensor on its way. A vector's elements count as its rows.
struct Treatment {
  bool transposed = false;
  IndexMap rows{};
  IndexMap columns{};
  uint32_t row_divisor = 1;   // it keeps one row in so many
  uint32_t dropped_rows = 0;  // it keeps so many fewer
  float (*change)(float) = nullptr;
  bool as_floats = false;        // F32, as vectors are
  bool stacked_vectors = false;  // its first dimension counts experts, though it has only two
};

struct TensorPlace {
  std::string name;
  Treatment treatment;
  std::optional<uint32_t> expert{};  // if the source is one of those that are stacked
};

class Recipe {
 public:
  // Throws Error, by name, for whatever in config.json we would not compute correctly. The
  // argument must outlive it.
  explicit Recipe(const nlohmann::json& file);

  const std::string& architecture() const { return name_; }
  uint32_t vocabulary_size() const { return vocabulary_size_; }
  bool says_untied() const { return says_untied_; }

  // None for a tensor that is no weight of the text model. Throws Error for one that is unknown.
  std::vector<TensorPlace> places_of(const std::string& source_name) const;

  // The rest is for the families' rules.

  // Keys follow the architecture's name.
  void set(const std::string& key, uint32_t value) { metadata.set_integer(full(key), value); }
  void set_float(const std::string& key, float value) { metadata.set_float(full(key), value); }
  std::string full(const std::string& key) const { return name_ + "." + key; }

  // A name without its layer, and without .weight or .bias if it has that. # stands for an expert's
  // number. A name has the places of its last call.
  void rename(const std::string& from, const std::string& to, Treatment treatment = {});
  void rename_each(std::initializer_list<std::pair<const char*, const char*>> names,
                   const Treatment& treatment = {});
  void split(const std::string& from, std::vector<TensorPlace> places);
  // Leaves out the tensors whose names begin so.
  void skip(std::initializer_list<const char*> starts) {
    skipped_.insert(skipped_.end(), starts.begin(), starts.end());
  }

  SourceConfig config;  // the text model's
  GgufWriter metadata;
  // What the file may leave out. 0 where it may not.
  uint32_t usual_vocabulary_size = 0;

 private:
  void refuse_unread();

  std::string name_;  // GGUF's
  uint32_t vocabulary_size_ = 0;
  bool says_untied_ = false;
  std::map<std::string, std::vector<TensorPlace>> places_;
  std::vector<std::string> skipped_;
};

}  // namespace egang
