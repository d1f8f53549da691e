#include "daemon/hub/loadable.hpp"

#include "engine/model/model.hpp"
#include "engine/text/tokenizer.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

void require_loadable(const GgufParts& parts) {
  const ModelConfig config = Model::check(parts);
  const Tokenizer tokenizer(read_vocabulary(parts.first()));
  if (tokenizer.size() > config.vocabulary_size) {
    throw Error("{} is corrupt: its tokenizer has {} tokens, and its weights are for {}.",
                parts.first().path(), tokenizer.size(), config.vocabulary_size);
  }
}

}  // namespace egang
