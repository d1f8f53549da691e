#pragma once

#include <string>
#include <vector>

#include "daemon/hub/hub.hpp"

namespace egang {

struct ChosenFiles {
  std::vector<HubFile> files;  // the first is a GGUF's first part, or config.json
  bool needs_import = false;
  // A GGUF model's projector, or the processor's settings. They are no part of the model's
  // identity.
  std::vector<HubFile> for_pictures{};

  uint64_t bytes() const;
};

// The files of one model in a repository. Throws Error, listing what there is, where the name
// leaves no model or more than one.
ChosenFiles choose_files(const std::vector<HubFile>& listing, const HubName& name);

// The first part of each GGUF model, without the files that only go with a model.
std::vector<std::string> gguf_models(const std::vector<HubFile>& listing,
                                     const std::string& repository);
// All its parts.
ChosenFiles gguf_parts(const std::vector<HubFile>& listing, const std::string& first);
// Empty unless that folder has all that an import needs.
ChosenFiles safetensors_in(const std::vector<HubFile>& listing,
                           const std::filesystem::path& folder);

// Whether the name has a type, and this is only its UD- variant.
bool is_only_near(const ChosenFiles& chosen, const HubName& name);

// Throws Error unless an import can quantize to it, or it is empty.
void require_quantizable(const std::string& type);

}  // namespace egang
