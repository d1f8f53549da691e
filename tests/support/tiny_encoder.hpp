// Small encoders with seeded random weights, and the hashes that every code path must give for
// them.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "engine/formats/gguf_writer.hpp"
#include "engine/kernels/kernels.hpp"
#include "engine/model/encoder_forward.hpp"

namespace egang::test {

struct TinyEncoder {
  std::string_view architecture;
  uint32_t pooling;  // as in GGUF
  uint32_t type;
  std::string_view pin;  // of encoder_inputs()

  // It has no tokenizer.
  GgufWriter file() const;
  std::unique_ptr<Model> load(const CodePath* path = nullptr) const;
};

std::span<const TinyEncoder> tiny_encoders();

// With lengths on both sides of a tile of keys, and one that needs a second page.
std::vector<std::vector<uint32_t>> encoder_inputs();

// Runs the inputs in their order, in packs that are as full as they can be.
class EncoderReplay final : public Job {
 public:
  EncoderReplay(const Model& model, std::vector<std::vector<uint32_t>> inputs, uint32_t slots = 1);

  std::span<const Wave> next_step() noexcept override;

  // Of each input's output.
  const std::vector<uint64_t>& digests() const { return digests_; }
  std::string hash() const;

 private:
  std::vector<std::vector<uint32_t>> inputs_;
  EncoderForward pack_;
  size_t added_ = 0;
  std::vector<uint64_t> digests_;
};

// On the calling thread.
std::string hash_of_encoder(const TinyEncoder& encoder, const CodePath* path);

}  // namespace egang::test
