// Any template ends within its limits, and writes UTF-8.
#include "engine/chat/jinja/template.hpp"
#include "shared/utilities/utf8.hpp"
#include "tests/fuzz/fuzz.hpp"

void egang::test::fuzz(std::string_view input) {
  static const jinja::Value kMessages = jinja::value_of(
      OrderedJson::parse(
          R"([{"role": "user", "content": " Grüße\n", "n": [1, -2.5, null, true]}])"),
      Origin::kCaller);
  const MarkedText text =
      jinja::Template(input).render({{"messages", kMessages}}, {.steps = 20000});
  require(valid_utf8_prefix(text.bytes()) == text.size() &&
          text.view().origins.size() == text.size());
}
