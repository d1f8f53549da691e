#!/usr/bin/env python3
"""Asks Transformers and llama.cpp's converter for the answers in pictures/.

usage: regenerate_pictures.py LLAMA_CPP_SOURCE BUILD_FOLDER [FAMILY...]

It needs torchvision and transformers. Each file holds a tiny model that sees, as those in
families/ do, the likeliest tokens of its greedy answer about two pictures, and the converter's
mmproj file. It also runs the converter's two files, and prints how far that is from Transformers.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import family_configs as text
import httpx
import safetensors.torch
import torch
import transformers as hf
from regenerate_families import dump, fingerprint, load, seeding

sys.path.append(str(Path(__file__).parents[1] / "daemon"))
from tiny_towers import ANSWERS, QUESTION, TOKENS, asking, drawn, save, template_of

STEPS = 6
HALVES = {"image_mean": [0.5] * 3, "image_std": [0.5] * 3}
# Its heads of 24 and its MLP of 72 need padding.
VISION = {"hidden_size": 96, "intermediate_size": 72}
LAYERS = {"num_hidden_layers": 2, "num_attention_heads": 4}


def qwen35():
    config = text.qwen35()
    config.text_config.max_position_embeddings = 4096
    vision = VISION | {"depth": 2, "num_heads": 4, "out_hidden_size": 64}
    config.vision_config = hf.Qwen3_5VisionConfig(**vision, num_position_embeddings=36)
    config.image_token_id = TOKENS["<|image_pad|>"]
    config.vision_start_token_id = TOKENS["<|vision_start|>"]
    config.vision_end_token_id = TOKENS["<|vision_end|>"]
    size = {"shortest_edge": 1 << 16, "longest_edge": 1 << 24}
    return config, hf.Qwen2VLImageProcessor(size=size, patch_size=16, **HALVES)


def gemma4(is_causal):
    words = text.gemma4().text_config
    if not is_causal:
        # What a picture's rows see in the last layer changes no answer.
        words = text.gemma4_moe(pairs=2)
        words.use_bidirectional_attention = "vision"
    words.pad_token_id, words.max_position_embeddings = TOKENS["<pad>"], 4096
    vision = VISION | LAYERS | {"num_key_value_heads": 4, "head_dim": 24}
    vision |= {"use_clipped_linears": is_causal, "standardize": not is_causal}
    config = hf.Gemma4Config(
        text_config=words.to_dict(),
        vision_config=vision | {"position_embedding_size": 192},
        audio_config=None,
        image_token_id=TOKENS["<|image|>"],
    )
    return config, hf.Gemma4ImageProcessor()


def idefics3():
    words = text.sized(hf.LlamaConfig, max_position_embeddings=4096)
    vision = VISION | LAYERS | {"image_size": 128, "patch_size": 16}
    config = hf.Idefics3Config(
        text_config=words.to_dict(),
        vision_config=vision,
        scale_factor=2,
        image_token_id=TOKENS["<image>"],
    )
    sizes = {"size": {"longest_edge": 384}, "max_image_size": {"longest_edge": 128}}
    return config, hf.Idefics3ImageProcessor(**sizes, **HALVES)


FAMILIES = {
    "qwen35": qwen35,
    "qwen35-gelu": qwen35,
    "gemma4-causal": lambda: gemma4(True),
    "gemma4-bidirectional": lambda: gemma4(False),
    "idefics3": idefics3,
}


def tower_seeding(name, shape, model_type):
    if name.endswith(("_min", "_max")):
        return (1.5 if name.endswith("_max") else -1.5), 0.5
    if name.endswith("std_scale"):
        return 0.0625, 0.03125
    if name.endswith("std_bias"):
        return 0, 8
    if "patch_embed" in name and len(shape) > 3:
        return 0, 0.0625
    if "pos" in name.split(".")[-2] + name.split(".")[-1] and "post" not in name:
        return 0, 1
    if name.endswith("bias") and "vis" in name:
        return 0, 0.25
    return seeding(name, shape, "" if "visual" in name else model_type)


def aim_at_gelu(tensors):
    """Its two forms differ by a tenth near -3, so the inputs go there, and the outputs count."""
    for name, (shape, _, spread) in tensors.items():
        if name.endswith("fc1.bias"):
            tensors[name] = [shape, -3.25, 0.25]
        elif name.endswith(("fc1.weight", "fc2.weight")):
            tensors[name] = [shape, 0, spread * (1 / 8 if "fc1" in name else 128)]


def manifest_of(config, processor, folder):
    config.text_config.architectures = (
        ["LlamaForCausalLM"] if "idefics" in config.model_type else None
    )
    hf.AutoModelForImageTextToText.from_config(config).save_pretrained(folder)
    weights = safetensors.torch.load_file(folder / "model.safetensors")
    tensors = {
        name: [list(tensor.shape), *tower_seeding(name, tensor.shape, config.model_type)]
        for name, tensor in sorted(weights.items())
    }
    saved = json.loads((folder / "config.json").read_text())
    settings = json.loads(processor.to_json_string())
    return {"seed": 1, "config": saved, "tensors": tensors, "processor": settings}


def processor_for(config, pictures, folder):
    """Transformers' own, so that it lays out the prompt."""
    from tokenizers import Tokenizer, models, pre_tokenizers

    vocabulary = json.loads((folder / "tokenizer.json").read_text())["model"]["vocab"]
    inner = Tokenizer(models.BPE(vocabulary, []))
    inner.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    inner.add_special_tokens(list(TOKENS))
    template = template_of(config.model_type)
    names = {"image_token": "<|image|>", "boi_token": "<|image>", "eoi_token": "<image|>"}
    names |= dict.fromkeys(["audio_token", "boa_token", "eoa_token"], "<global-img>")
    tokenizer = hf.PreTrainedTokenizerFast(
        tokenizer_object=inner,
        pad_token="<pad>",
        extra_special_tokens=names if config.model_type == "gemma4" else {},
    )
    parts = {"image_processor": pictures, "tokenizer": tokenizer, "chat_template": template}
    if config.model_type == "idefics3":
        return hf.Idefics3Processor(**parts, image_seq_len=16)
    if config.model_type == "qwen3_5":
        return hf.Qwen3VLProcessor(**parts, video_processor=hf.Qwen3VLVideoProcessor())
    return hf.Gemma4Processor(
        **parts,
        feature_extractor=hf.Gemma4AudioFeatureExtractor(),
        video_processor=hf.Gemma4VideoProcessor(),
    )


def greedy_answer(model, processor, items, steps, **options):
    """The prompt's length, and for each step the five likeliest tokens."""
    content = [
        {"type": "text", "text": item} if isinstance(item, str) else {"type": "image"}
        for item in items
    ]
    prompt = processor.apply_chat_template(
        [{"role": "user", "content": content}], add_generation_prompt=True
    )
    pictures = [item for item in items if not isinstance(item, str)]
    inputs = processor(text=prompt, images=[pictures], return_tensors="pt")
    options |= {"output_logits": True, "return_dict_in_generate": True}
    answer = model.generate(**inputs, do_sample=False, max_new_tokens=steps, **options)
    likeliest = [torch.log_softmax(logits[0].double(), -1).topk(5) for logits in answer.logits]
    return inputs["input_ids"].shape[1], [
        [[token.item(), round(value.item(), 4)] for value, token in zip(*step, strict=True)]
        for step in likeliest
    ]


def our_answer(build, options, messages, **fields):
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder) / "socket"
        command = [build / "bin/egangd", "--socket", socket, *options]
        with subprocess.Popen(command, stderr=None) as daemon:
            while not socket.exists() and daemon.poll() is None:
                time.sleep(0.1)
            client = httpx.Client(transport=httpx.HTTPTransport(uds=str(socket)), timeout=600)
            body = {"messages": messages, "temperature": 0, "logprobs": True, "top_logprobs": 20}
            reply = client.post("http://localhost/v1/chat/completions", json=body | fields).json()
            daemon.terminate()
    assert "error" not in reply, reply
    return reply


def worst_difference(reply, expected):
    steps = reply["choices"][0]["logprobs"]["content"]
    return max(
        abs({one["id"]: one["logprob"] for one in ours["top_logprobs"]}.get(token, -99) - value)
        for ours, theirs in zip(steps, expected, strict=False)
        for token, value in theirs
    )


def convert(folder, imported):
    """Returns the model's file and the tower's. The vocabulary is that of our own import."""
    import gguf
    from conversion import ModelBase, ModelType, get_model_architecture, get_model_class
    from conversion.llama import LlamaModel

    def copy_vocabulary(converter):
        for key, field in gguf.GGUFReader(imported).fields.items():
            if key.startswith("tokenizer.") and field.contents() != []:
                converter.gguf_writer.add_key_value(key, field.contents(), *field.types)

    hparams = ModelBase.load_hparams(folder, False)
    base = get_model_class(get_model_architecture(hparams, ModelType.TEXT))

    class WithOurVocabulary(base):
        model_arch = base.model_arch
        no_mtp = True
        set_vocab = copy_vocabulary

    LlamaModel.set_vocab = copy_vocabulary
    tower = get_model_class(get_model_architecture(hparams, ModelType.MMPROJ), mmproj=True)
    paths = folder / "model.gguf", folder / "mmproj-model.gguf"
    for converter, path in zip((WithOurVocabulary, tower), paths, strict=True):
        converter(folder, gguf.LlamaFileType.MOSTLY_F16, path).write()
    return paths


def described(path):
    import gguf

    reader = gguf.GGUFReader(path)
    fields = {key: field.contents() for key, field in reader.fields.items()}
    return {
        "metadata": {key: value for key, value in fields.items() if key.startswith("clip.")},
        "gguf_tensors": {
            tensor.name: [tensor.shape.tolist(), int(tensor.tensor_type), fingerprint(tensor)]
            for tensor in reader.tensors
        },
    }


def regenerate(family, build, work):
    config, pictures = FAMILIES[family]()
    answers = manifest_of(config, pictures, work / "saved")
    if family.endswith("gelu"):
        aim_at_gelu(answers["tensors"])
    folder = save(answers, work / "seeded", build / "tests/bin/make_test_model")
    items = [item if isinstance(item, str) else drawn(item) for item in QUESTION]
    processor = processor_for(config, pictures, folder)
    length, steps = greedy_answer(load(folder), processor, items, STEPS, eos_token_id=None)
    answers |= {"prompt_tokens": length, "likeliest": steps}

    pull = [build / "bin/egang", "pull", folder]
    imported = subprocess.run(pull, capture_output=True, text=True, check=True).stdout.strip()
    model, tower = convert(folder, imported)
    (ANSWERS / f"{family}.json").write_text(dump(answers | described(tower)))
    for name, path in {"our import": imported, "the converter's files": model}.items():
        reply = our_answer(
            build, ["-m", path], asking(*QUESTION), max_tokens=STEPS, ignore_eos=True
        )
        print(
            f"{family}, {name}: {reply['usage']['prompt_tokens']} of {length} tokens, "
            f"off by {worst_difference(reply, steps):.4f}"
        )
    subprocess.run([build / "bin/egang", "rm", folder], check=True, capture_output=True)


def main():
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    source, build, *families = sys.argv[1:]
    sys.path[:0] = [source, source + "/gguf-py"]
    hf.logging.set_verbosity_error()
    for family in families or FAMILIES:
        with tempfile.TemporaryDirectory() as work:
            regenerate(family, Path(build).resolve(), Path(work))


if __name__ == "__main__":
    main()
