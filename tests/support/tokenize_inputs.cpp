// Tokenizes inputs for the comparison with the `tokenizers` package. The tokenizer is a GGUF file,
// or is imported from a folder. Each line of the input has one or two `texts` and maybe a `limit`,
// and each line of the output has the `ids` and their `types`.
#include <exception>
#include <iostream>
#include <nlohmann/json.hpp>
#include <string>

#include "engine/formats/gguf.hpp"
#include "engine/model/import/tokenizer.hpp"
#include "engine/text/tokenizer.hpp"

namespace {

egang::GgufFile imported(const std::string& folder, uint32_t vocabulary_size) {
  egang::GgufWriter writer;
  egang::import_tokenizer(folder, nlohmann::json::object(), vocabulary_size, writer);
  return writer.header(folder);
}

nlohmann::json tokenize(const egang::Tokenizer& tokenizer, const nlohmann::json& job) {
  const auto ids_of = [&](size_t index) {
    return tokenizer.encode_with_controls(job.at("texts").at(index).get<std::string>());
  };
  const uint32_t limit = job.value("limit", UINT32_MAX);
  const egang::FramedInput input = job.at("texts").size() == 1
                                       ? tokenizer.framing().single(ids_of(0), limit)
                                       : tokenizer.framing().pair(ids_of(0), ids_of(1), limit);
  std::vector<int> types(input.tokens.size());
  for (size_t position = input.second_at; position < types.size(); ++position) {
    types[position] = 1;
  }
  return {{"ids", input.tokens}, {"types", types}};
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 2 && argc != 3) {
    std::cerr << "usage: tokenize_inputs FILE.gguf | FOLDER VOCABULARY_SIZE\n";
    return 2;
  }
  const egang::Tokenizer tokenizer(egang::read_vocabulary(
      argc == 2 ? egang::GgufFile(argv[1]) : imported(argv[1], std::stoul(argv[2]))));
  for (std::string line; std::getline(std::cin, line);) {
    std::cout << tokenize(tokenizer, nlohmann::json::parse(line)) << '\n';
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << "tokenize_inputs: " << error.what() << '\n';
  return 1;
}
