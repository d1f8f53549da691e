"""Imported tokenizers and their framing, against the `tokenizers` package."""

import http.client
import json
import os
import random
import subprocess
import tempfile
import urllib.request

from harness import BUILD, CACHE, ProgramTest

# The package and ICU follow different versions of Unicode, so all of these are old characters.
SAMPLES = (
    "the The unaffable tokenization don't U.S.A. 3.14 $5 a_b x^2 e-mail ## ##ing @ ... -- covid "
    "Héllo naïve Ångström Straße ẞ İstanbul ǅ ΟΔΟΣ Ёжик Việt e\u0301 a\u0323\u0308 \u0301 "
    "世界 日本語です がき\u3099 한국어 \u1112\u1161\u11ab 豈 \U00020000 \U0002b820 。 「 "
    "हिन्दी ภาษาไทย น้ำ مَرْحَبًا שָׁלוֹם ﷺ ¿ « … ½ ² ™ ﬁ Ⅻ ª\u0301 ´ ▁ ▁the a▁b "  # noqa: RUF001
    "Ｆｕｌｌ １２ ！ ｶﾞ ｡ ＜s＞ ＜unk＞ ＜mask＞ ［SEP］ Ａ\u0301 "  # noqa: RUF001
    "😀 👍🏽 👩\u200d👩\u200d👧 🇩🇪 ❤\ufe0f 1\ufe0f\u20e3 \U0001d16d\U0001d165 \U00013000\U00013001 "
    "[CLS] [SEP] [MASK] [UNK] [PAD] [mask] [SEP <s> </s> <mask> <unk> <pad> <S> <mask"
)
WORDS = SAMPLES.split(" ")
SPACES = ["\r\n", "  ", "   ", *"\t\n\v\f\r\x85\xa0\u1680\u2003\u2028\u2029\u202f\u3000"]
CONTROLS = "\0\x01\x1c\x7f\x9f\xad\u0600\u180e\u200b\u200d\u200e\u2060\ufeff\ufffd\ue000\U0010ffff"
BLOCKS = [(0x20, 0x7F), (0xA0, 0x250), (0x300, 0x370), (0x400, 0x500), (0x1E00, 0x2050)]
BLOCKS += [(0x3000, 0x3100), (0x4E00, 0x9FA6), (0xAC00, 0xD7A4), (0xFF00, 0xFFF0)]


def random_text(chance):
    def word():
        kind = chance.random()
        if kind < 0.6:
            return chance.choice(WORDS)
        if kind < 0.7:
            return chance.choice(CONTROLS)
        if kind < 0.95:
            block = chance.choice(BLOCKS)
            return "".join(chr(chance.randrange(*block)) for _ in range(chance.randint(1, 5)))
        # A run can be cut into the same pieces in many orders, whose scores tie.
        return chance.choice("ao0.=éя") * chance.choice([chance.randint(2, 40), 100, 101, 700])

    def gap():
        return chance.choice(["", " ", " ", chance.choice(SPACES)])

    return gap() + "".join(word() + gap() for _ in range(chance.randrange(10)))


def random_jobs(count):
    chance = random.Random(int(os.environ.get("EGANG_TEST_SEED", "1")))
    for _ in range(count):
        texts = [random_text(chance) for _ in range(chance.randint(1, 2))]
        yield {
            "texts": texts,
            **({"limit": chance.randint(4, 40)} if chance.random() < 0.3 else {}),
        }


def added_token(number, content, **flags):
    off = dict.fromkeys(["single_word", "lstrip", "rstrip", "normalized", "special"], False)
    return {"id": number, "content": content, **off, **flags}


class TokenizersTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.package = self.library("tokenizers")

    def published(self, repository):
        """Both sides read the same file, so it does not matter which revision the cache has."""
        path = CACHE / "tokenizers" / f"{repository.replace('/', '--')}.json"
        if not path.exists():
            endpoint = (os.environ.get("HF_ENDPOINT") or "https://huggingface.co").rstrip("/")
            address = f"{endpoint}/{repository}/resolve/main/tokenizer.json"
            try:
                with urllib.request.urlopen(address, timeout=60) as reply:
                    content = reply.read()
            except (OSError, http.client.HTTPException) as error:
                self.skipTest(f"Python cannot fetch {address}: {error}")
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as staged:
                staged.write(content)
            os.replace(staged.name, path)
        return path.read_text(encoding="utf-8")

    def compare(self, file, count=1000):
        text = file if isinstance(file, str) else json.dumps(file)
        (self.folder / "tokenizer.json").write_text(text, encoding="utf-8")
        oracle = self.package.Tokenizer.from_str(text)
        oracle.no_padding()
        jobs = list(random_jobs(count))
        ours = subprocess.run(
            [BUILD / "tests/bin/tokenize_inputs", self.folder, str(oracle.get_vocab_size())],
            input="".join(json.dumps(job) + "\n" for job in jobs),
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(ours.returncode, 0, ours.stderr)
        for job, line in zip(jobs, ours.stdout.splitlines(), strict=True):
            oracle.enable_truncation(job.get("limit", 1 << 30))
            expected = oracle.encode(*job["texts"])
            self.assertEqual(
                json.loads(line), {"ids": expected.ids, "types": expected.type_ids}, ascii(job)
            )

    def test_published_word_piece_tokenizers_give_the_ids_of_the_tokenizers_package(self):
        for repository in (
            "sentence-transformers/all-MiniLM-L6-v2",
            "google-bert/bert-base-cased",
            "google-bert/bert-base-multilingual-cased",
        ):
            with self.subTest(repository):
                self.compare(self.published(repository))

    def test_published_unigram_tokenizers_give_the_ids_of_the_tokenizers_package(self):
        for repository in (
            "FacebookAI/xlm-roberta-base",
            "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
        ):
            with self.subTest(repository):
                self.compare(self.published(repository))

    def test_each_option_of_the_bert_normalizer_acts_as_in_the_tokenizers_package(self):
        file = json.loads(self.published("google-bert/bert-base-cased"))
        file["added_tokens"].append(
            added_token(len(file["model"]["vocab"]), "COVID", normalized=True)
        )
        file["model"]["max_input_chars_per_word"] = 20
        file["post_processor"] = {
            "type": "BertProcessing",
            "cls": ["[CLS]", 101],
            "sep": ["[SEP]", 102],
        }
        usual = file["normalizer"]
        for options in (
            {"lowercase": True, "strip_accents": False},
            {"strip_accents": True, "handle_chinese_chars": False},
            {"clean_text": False},
            None,
        ):
            with self.subTest(options):
                self.compare({**file, "normalizer": options and {**usual, **options}}, 300)

    def test_each_form_of_a_unigram_pipeline_acts_as_in_the_tokenizers_package(self):
        file = json.loads(self.published("FacebookAI/xlm-roberta-base"))
        # A smaller vocabulary loads sooner, and leaves more characters unknown.
        file["model"]["vocab"] = [*file["model"]["vocab"][:20000], ["<mask>", 0.0]]
        charsmap = file["normalizer"]
        collapse = {"type": "Replace", "pattern": {"Regex": " {2,}"}, "content": " "}
        strip = {"type": "Strip", "strip_left": False, "strip_right": True}
        for steps, scheme, mask in (
            ([charsmap, collapse], "always", {"lstrip": True}),
            (
                [charsmap, strip, {**collapse, "content": "▁"}],
                "always",
                {"lstrip": True, "normalized": True},
            ),
            ([{**strip, "strip_left": True}, charsmap], "never", {"rstrip": True}),
            ([], "always", {}),
        ):
            file["normalizer"] = {"type": "Sequence", "normalizers": steps}
            file["pre_tokenizer"] = {
                "type": "Metaspace",
                "replacement": "▁",
                "prepend_scheme": scheme,
            }
            file["added_tokens"][-1] = added_token(20000, "<mask>", special=True, **mask)
            with self.subTest([step["type"] for step in steps]):
                self.compare(file, 500)

    def test_byte_level_bpe_is_framed_as_in_the_tokenizers_package(self):
        file = json.loads(self.published("FacebookAI/roberta-base"))
        self.compare(file)
        # As in Qwen3-Embedding, and in EmbeddingGemma.
        for single, pair in (
            ("$A </s>", "$A $B </s>"),
            ("<s> $A </s>", "<s> $A </s> <s>:1 $B:1 </s>:1"),
        ):
            template = self.package.processors.TemplateProcessing(
                single, pair, [("<s>", 0), ("</s>", 2)]
            )
            steps = [file["pre_tokenizer"], json.loads(template.__getstate__())]
            file["post_processor"] = {"type": "Sequence", "processors": steps}
            with self.subTest(single):
                self.compare(file, 200)
