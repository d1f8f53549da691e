#include "engine/chat/reply/tagged_types.hpp"

#include <fmt/core.h>

#include "engine/sampling/grammar/validator.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr size_t kMaxDoubts = 10;

std::string object_of(const std::vector<TaggedArgument>& arguments) {
  std::string text;
  for (const auto& [name, string, other] : arguments) {
    text += fmt::format("{}{}: {}", text.empty() ? "" : ", ", json_text(name),
                        other ? *other : json_text(string));
  }
  return "{" + text + "}";
}

// Drops the other readings that do not fit.
void settle_types(std::vector<TaggedArgument>& arguments, const OrderedJson& schema) {
  SchemaReader reader(schema);
  Validator validator(reader);
  const Conjunction object = reader.read({&schema}).value_or(Conjunction());
  std::vector<size_t> doubts;
  for (size_t index = 0; index < arguments.size(); ++index) {
    auto& [name, text, other] = arguments[index];
    if (!other || !validator.fits_property(object, name, text)) {
      continue;
    }
    if (!validator.fits_property(object, name, OrderedJson::parse(*other))) {
      other.reset();
    } else if (doubts.size() < kMaxDoubts) {
      doubts.push_back(index);
    }
  }
  // Where the schema has branches, a reading may fit only one that the other arguments rule out.
  for (size_t strings = 0; !object.open.empty() && strings < size_t{1} << doubts.size();
       ++strings) {
    std::vector<TaggedArgument> trial = arguments;
    for (size_t bit = 0; bit < doubts.size(); ++bit) {
      if ((strings >> bit & 1) != 0) {
        trial[doubts[bit]].other.reset();
      }
    }
    const std::string text = object_of(trial);
    reader.spend(text.size() / 16);
    if (validator.fits(object, OrderedJson::parse(text))) {
      arguments = std::move(trial);
      return;
    }
  }
}

}  // namespace

std::string typed_arguments(const std::vector<TaggedArgument>& arguments,
                            const OrderedJson& schema) {
  std::vector<TaggedArgument> settled = arguments;
  try {
    settle_types(settled, schema);
  } catch (const Error&) {
    // Past the limit of work, the readings stay as they are by then.
    return object_of(settled);
  }
  return object_of(settled);
}

}  // namespace egang
