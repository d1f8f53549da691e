// Which mmproj file belongs to a model. Only their names can tell.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace egang {

bool is_projector_file(const std::string& path);

// Among the paths of some GGUF files, models and projectors. It is one that has the model's name,
// or any if they are all of one model. Of several, F16 comes first.
std::optional<std::string> choose_projector(const std::string& model,
                                            const std::vector<std::string>& files);

// Among the files in the model's folder.
std::optional<std::string> projector_beside(const std::string& model);

}  // namespace egang
