#pragma once

#include <string_view>

#include "engine/formats/gguf.hpp"

namespace egang {

class Builder;

// Says which blocks a family is made of, and with which constants.
struct Architecture {
  std::string_view name;  // as general.architecture has it
  void (*build)(Builder& builder);
};

// Throws Error, with the supported names, for any other.
const Architecture& architecture_of(const GgufFile& file);
// The same for an mmproj file, by its projector's type.
const Architecture& tower_architecture_of(const GgufFile& file);

void build_bert(Builder& builder);
void build_gemma_embedding(Builder& builder);
void build_gemma3(Builder& builder);
void build_gemma4(Builder& builder);
void build_gpt2(Builder& builder);
void build_gpt_oss(Builder& builder);
void build_granite(Builder& builder);
void build_lfm2(Builder& builder);
void build_llama(Builder& builder);
void build_mistral3(Builder& builder);
void build_nomic_bert(Builder& builder);
void build_phi3(Builder& builder);
void build_qwen2(Builder& builder);
void build_qwen3(Builder& builder);
void build_qwen3moe(Builder& builder);
void build_qwen35(Builder& builder);
void build_qwen35moe(Builder& builder);
void build_smollm3(Builder& builder);

}  // namespace egang
