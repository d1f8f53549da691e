// Ollama's converter names some keys and tensors in its own way, and leaves out constants that its
// engine has built in.
#pragma once

#include <string>
#include <vector>

#include "engine/formats/gguf.hpp"

namespace egang {

// Rewrites such a header as llama.cpp's converter would have written it, and returns what
// GgufFile::advice() says. What has no translation stays, for the loader to refuse. Any other
// header is left alone.
std::string translate_ollama_dialect(GgufFile::Metadata& metadata,
                                     std::vector<TensorInfo>& tensors);

}  // namespace egang
