#pragma once

#include <map>
#include <string>
#include <string_view>
#include <unordered_map>

#include "shared/utilities/ordered_json.hpp"

namespace egang {

// Finds what a `$ref` points to, by a JSON pointer, an `$id` or an anchor. It fetches nothing.
class References {
 public:
  // The root must outlive it.
  explicit References(const OrderedJson& root);

  // `reference` is the value of a `$ref` in the root. Throws Error if it points to nothing there.
  // Adds the members that it had to pass to `work`.
  const OrderedJson& follow(const OrderedJson& reference, size_t& work) const;

 private:
  void scan(const OrderedJson& value, const std::string* base, bool holds_names);
  const OrderedJson* find(const std::string& address, const std::string& fragment,
                          size_t& work) const;

  std::map<std::string, const OrderedJson*> named_;  // by address, or by address#anchor
  std::unordered_map<const OrderedJson*, const std::string*> bases_;  // of each `$ref`
  const std::string* root_base_ = nullptr;
};

}  // namespace egang
