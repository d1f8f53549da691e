"""Tiny random models as Transformers saves them, and their forward pass as it defines it."""

import json
import math
import random
import struct

HIDDEN, HEADS, KV_HEADS, HEAD, FFN, LAYERS = 64, 4, 2, 16, 96, 2
BOS, EOS = 256, 257
LLAMA3_ROPE = {
    "rope_type": "llama3",
    "factor": 8.0,
    "low_freq_factor": 1.0,
    "high_freq_factor": 4.0,
    "original_max_position_embeddings": 32,
}


def byte_spellings():
    """Byte-level BPE spells the unprintable bytes with the letters from U+0100 on."""
    printable = {*range(33, 127), *range(161, 173), *range(174, 256)}
    others = iter(range(256, 512))
    return [chr(byte if byte in printable else next(others)) for byte in range(256)]


def encode(values, kind):
    if kind == "BF16":
        return b"".join(struct.pack("<f", value)[2:] for value in values)
    return struct.pack(f"<{len(values)}{'e' if kind == 'F16' else 'f'}", *values)


def write_safetensors(path, tensors, kind):
    header, data = {"__metadata__": {"format": "pt"}}, b""
    for name, rows in tensors.items():
        is_matrix = isinstance(rows[0], list)
        stored = encode([value for row in rows for value in row] if is_matrix else rows, kind)
        shape = [len(rows), len(rows[0])] if is_matrix else [len(rows)]
        ends = [len(data), len(data) + len(stored)]
        header[name] = {"dtype": kind, "shape": shape, "data_offsets": ends}
        data += stored
    text = json.dumps(header).encode()
    path.write_bytes(struct.pack("<Q", len(text)) + text + data)


def dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))


def add(left, right):
    return [a + b for a, b in zip(left, right, strict=True)]


def log_softmax(values):
    total = math.log(sum(math.exp(value) for value in values))
    return [value - total for value in values]


class TransformersModel:
    """Token b is the byte b. <s> and </s> follow, then the `controls` and the `words`."""

    def __init__(self, family="llama", controls=(), words=(), template=None, **config):
        self.family = family
        self.gpt2 = family == "gpt2"
        specials = ["<s>", "</s>", *controls]
        self.tokenizer = {
            "model": {"vocab": {s: i for i, s in enumerate(byte_spellings())}, "merges": []},
            "pre_tokenizer": {"type": "ByteLevel", "add_prefix_space": False},
            "added_tokens": [
                {"id": index, "content": text, "special": text in specials}
                for index, text in enumerate([*specials, *words], BOS)
            ],
        }
        self.settings = {"bos_token": "<s>", "eos_token": "</s>", "chat_template": template}
        self.size = BOS + len(specials) + len(words) + 3
        gpt2 = {"n_embd": HIDDEN, "n_head": HEADS, "n_layer": LAYERS, "n_positions": 64}
        llama = {
            "hidden_size": HIDDEN,
            "intermediate_size": FFN,
            "num_attention_heads": HEADS,
            "num_key_value_heads": KV_HEADS,
            "num_hidden_layers": LAYERS,
            "max_position_embeddings": 2048,
            "rms_norm_eps": 1e-5,
            "rope_theta": 100.0,
        }
        sizes = {**gpt2, "n_inner": FFN} if self.gpt2 else llama
        self.config = {"model_type": family, "vocab_size": self.size, **sizes, **config}
        self.chance = random.Random(1)
        self.tensors = {}
        # A tensor is made when the forward pass first asks for it.
        self.logprobs([0])

    def save(self, folder, kind="F32", shards=1):
        folder.mkdir(parents=True, exist_ok=True)
        files = {
            "config.json": self.config,
            "tokenizer.json": self.tokenizer,
            "tokenizer_config.json": self.settings,
        }
        names = [f"model-{n + 1:05}-of-{shards:05}.safetensors" for n in range(shards)]
        names = names if shards > 1 else ["model.safetensors"]
        places = {name: names[index % shards] for index, name in enumerate(self.tensors)}
        if shards > 1:
            files["model.safetensors.index.json"] = {"weight_map": places}
        for file in names:
            part = {name: self.tensors[name] for name in places if places[name] == file}
            write_safetensors(folder / file, part, kind)
        for name, content in files.items():
            (folder / name).write_text(json.dumps(content))
        return folder

    def tensor(self, name, *shape, middle=0):
        def vector(length):
            # Multiples of 1/64 are exact in every type.
            return [middle + self.chance.randint(-16, 16) / 64 for _ in range(length)]

        if name not in self.tensors:
            rows = [vector(shape[-1]) for _ in range(shape[0] if len(shape) == 2 else 1)]
            self.tensors[name] = rows if len(shape) == 2 else rows[0]
        return self.tensors[name]

    def linear(self, name, values, size, biased=False):
        if self.gpt2:
            rows = zip(*self.tensor(f"{name}.weight", len(values), size), strict=True)
        else:
            rows = self.tensor(f"{name}.weight", size, len(values))
        out = [dot(row, values) for row in rows]
        return add(out, self.tensor(f"{name}.bias", size)) if biased or self.gpt2 else out

    def norm(self, name, values):
        size = len(values)
        values = [value - sum(values) / size for value in values] if self.gpt2 else values
        scale = (dot(values, values) / size + 1e-5) ** -0.5
        weights = self.tensor(f"{name}.weight", size, middle=1)
        out = [value * scale * weight for value, weight in zip(values, weights, strict=True)]
        return add(out, self.tensor(f"{name}.bias", size)) if self.gpt2 else out

    def rotate(self, head, position):
        out, half = list(head), HEAD // 2
        for pair in range(half):
            frequency = self.config["rope_theta"] ** (-pair / half)
            if "rope_scaling" in self.config:
                smooth = min(max((32 * frequency / math.tau - 1) / (4 - 1), 0), 1)
                frequency = (1 - smooth) * frequency / 8 + smooth * frequency
            turned = complex(head[pair], head[pair + half]) * math.e ** (1j * position * frequency)
            out[pair], out[pair + half] = turned.real, turned.imag
        return out

    def heads(self, layer, values, position):
        """The queries, the keys and the values, each as a list of heads."""
        if self.gpt2:
            flat = self.linear(f"{layer}.attn.c_attn", values, 3 * HIDDEN)
            heads = [flat[start : start + HEAD] for start in range(0, len(flat), HEAD)]
            return heads[:HEADS], heads[HEADS:-HEADS], heads[-HEADS:]
        parts = []
        for kind, count in (("q", HEADS), ("k", KV_HEADS), ("v", KV_HEADS)):
            name = f"{layer}.self_attn.{kind}"
            flat = self.linear(f"{name}_proj", values, count * HEAD, self.family == "qwen2")
            heads = [flat[start : start + HEAD] for start in range(0, len(flat), HEAD)]
            if kind != "v" and self.family == "qwen3":
                heads = [self.norm(f"{name}_norm", head) for head in heads]
            parts.append(heads if kind == "v" else [self.rotate(head, position) for head in heads])
        return parts

    def attend(self, layer, values, past):
        queries, *newest = self.heads(layer, values, len(past))
        past.append(newest)
        out = []
        for index, query in enumerate(queries):
            shared = index * len(newest[0]) // HEADS
            scores = log_softmax([dot(query, keys[shared]) / HEAD**0.5 for keys, _ in past])
            columns = zip(*(heads[shared] for _, heads in past), strict=True)
            out += [dot(map(math.exp, scores), column) for column in columns]
        return out

    def gpt2_layer(self, index, state, past):
        layer = f"transformer.h.{index}"
        mixed = self.attend(layer, self.norm(f"{layer}.ln_1", state), past)
        state = add(state, self.linear(f"{layer}.attn.c_proj", mixed, HIDDEN))
        up = self.linear(f"{layer}.mlp.c_fc", self.norm(f"{layer}.ln_2", state), FFN)
        up = [x * (1 + math.tanh((2 / math.pi) ** 0.5 * (x + 0.044715 * x**3))) / 2 for x in up]
        return add(state, self.linear(f"{layer}.mlp.c_proj", up, HIDDEN))

    def llama_layer(self, index, state, past):
        layer = f"model.layers.{index}"
        mixed = self.attend(layer, self.norm(f"{layer}.input_layernorm", state), past)
        state = add(state, self.linear(f"{layer}.self_attn.o_proj", mixed, HIDDEN))
        normed = self.norm(f"{layer}.post_attention_layernorm", state)
        gate, up = (self.linear(f"{layer}.mlp.{kind}_proj", normed, FFN) for kind in ("gate", "up"))
        up = [g / (1 + math.exp(-g)) * u for g, u in zip(gate, up, strict=True)]
        return add(state, self.linear(f"{layer}.mlp.down_proj", up, HIDDEN))

    def logprobs(self, tokens):
        """Of the token that follows these."""
        name = "transformer.wte" if self.gpt2 else "model.embed_tokens"
        table = self.tensor(f"{name}.weight", self.size, HIDDEN)
        pasts = [[] for _ in range(LAYERS)]
        for position, token in enumerate(tokens):
            state = table[token]
            if self.gpt2:
                state = add(state, self.tensor("transformer.wpe.weight", 64, HIDDEN)[position])
            for index, past in enumerate(pasts):
                state = (self.gpt2_layer if self.gpt2 else self.llama_layer)(index, state, past)
        state = self.norm("transformer.ln_f" if self.gpt2 else "model.norm", state)
        head = self.tensor("lm_head.weight", self.size, HIDDEN) if self.family == "llama" else table
        return log_softmax([dot(row, state) for row in head])
