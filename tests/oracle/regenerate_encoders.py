#!/usr/bin/env python3
"""Asks sentence-transformers and llama.cpp's converter for the answers in encoders/.

usage: regenerate_encoders.py LLAMA_CPP_SOURCE [CASE...]

It needs sentence-transformers and sentencepiece. A tiny model's file holds its folder, how its
tensors are seeded, the vectors or scores that it gives, and the GGUF file that the converter makes
of it. A published model's file holds only the vectors or scores.
"""

import json
import math
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "daemon"))

import numpy
import safetensors.torch
import tiny_encoders as tiny
import torch
import transformers as hf
from encoder_configs import CASES, FOLDER_ONLY
from regenerate_families import dump, seeding
from sentence_transformers import CrossEncoder, SentenceTransformer

PUBLISHED = {
    "all-MiniLM-L6-v2": "sentence-transformers",
    "e5-small-v2": "intfloat",
    "ms-marco-MiniLM-L6-v2": "cross-encoder",
}
QWENS_OPENING = (
    "<|im_start|>system\nJudge whether the Document meets the requirements based on the Query and "
    'the Instruct provided. Note that the answer can only be "yes" or "no".<|im_end|>\n'
    "<|im_start|>user\n"
)
QWENS_MIDDLE = (
    "<Instruct>: Given a web search query, retrieve relevant passages that answer the query\n"
    "<Query>: {}\n<Document>: {}"
)
QWENS_CLOSING = "<|im_end|>\n<|im_start|>assistant\n<think>\n\n</think>\n\n"


def describe(name, work):
    model_class, settings, make_tokenizer, files = CASES[name]
    tokenizer = make_tokenizer(work)
    config = model_class.config_class(vocab_size=len(tokenizer), **settings)
    if "xlm" in name:
        tokenizer.model_max_length = config.max_position_embeddings - 2
    saved = work / "saved"
    model_class(config).save_pretrained(saved)
    tokenizer.save_pretrained(saved)
    own = ("config.json", "tokenizer.json", "tokenizer_config.json")
    files = {file: json.loads((saved / file).read_text()) for file in own} | files
    if name == "qwen3-embedding":
        files["config.json"]["architectures"] = ["Qwen3ForCausalLM"]
    weights = safetensors.torch.load_file(saved / "model.safetensors")
    shapes = {f"model.safetensors:{key}": list(weights[key].shape) for key in sorted(weights)}
    for file, layer in files.items():
        if file.endswith("Dense/config.json"):
            place = file.replace("config.json", "model.safetensors:linear")
            shapes[place + ".weight"] = [layer["out_features"], layer["in_features"]]
            shapes |= {place + ".bias": [layer["out_features"]]} if layer["bias"] else {}
    tensors = {}
    for place, shape in shapes.items():
        key = place.lower().replace("emb_ln", "norm")
        centre, spread = (
            (0, 0.125) if key.endswith("bias") else seeding(key, shape, config.model_type)
        )
        tensors[place] = [shape, centre, spread]
    return {"files": files, "tensors": tensors}


def rounded(values):
    return numpy.round(numpy.asarray(values, float), 5).tolist()


def qwens_scores(folder):
    """As the model's README computes them."""
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    model = hf.AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
    opening, closing = tokenizer.encode(QWENS_OPENING), tokenizer.encode(QWENS_CLOSING)
    room = model.config.max_position_embeddings - len(opening) - len(closing)
    yes, no = tokenizer.convert_tokens_to_ids(["yes", "no"])
    for text in tiny.texts():
        middle = tokenizer.encode(QWENS_MIDDLE.format(tiny.QUERY, text))[:room]
        logits = model(torch.tensor([opening + middle + closing])).logits[0, -1]
        yield (logits[yes] - logits[no]).item()


def answers_of(name, source, query, texts):
    if name == "qwen3-reranker":
        return {"logits": rounded(list(qwens_scores(source)))}
    if name.endswith(("reranker", "score")) or "marco" in name:
        pairs = [(query, text) for text in texts]
        logits = CrossEncoder(source).predict(
            pairs, activation_fn=torch.nn.Identity(), batch_size=1
        )
        return {"logits": rounded(logits)}
    model = SentenceTransformer(source)
    return {
        "vectors": {str(at): rounded(model.encode(text)) for at, text in enumerate(texts)},
        "prompted": {
            "query": rounded(model.encode_query(query)),
            "document": rounded(model.encode_document(query, **document_prompt(model))),
        },
    }


def document_prompt(model):
    """The library gives every model an empty `document` prompt, which hides one named `passage`."""
    return {"prompt_name": "passage"} if model.prompts.get("passage") else {}


def origin_of(case, tensor):
    """Finds the runs of the folder's values that the converter has made a tensor of."""
    shape, kind = tensor.shape.tolist(), int(tensor.tensor_type)
    for source, seeds in case["tensors"].items():
        values = numpy.array(tiny.seeded(source, *seeds), tensor.data.dtype)
        for added, parts in ((0, 1), (1, 1), (0, 2)):
            runs = numpy.array_split(tensor.data.ravel(), parts)
            found = [(values + added).tobytes().find(run.tobytes()) for run in runs]
            if min(found) >= 0 and (math.prod(shape) > 2 or len(values) == math.prod(shape)):
                origin = [shape, kind, source, [at // values.itemsize for at in found], added]
                assert tiny.gguf_tensor(case, *origin) == tensor.data.tobytes()
                return origin
    raise AssertionError(f"{tensor.name} is no part of the folder")


def converted(case, folder):
    import gguf
    from conversion import ModelBase, ModelType, get_model_architecture, get_model_class

    hparams = ModelBase.load_hparams(folder, False)
    base = get_model_class(get_model_architecture(hparams, ModelType.TEXT))
    # The converter knows a pre-tokenizer only by a hash of what the published vocabulary gives.
    base.get_vocab_base_pre = lambda *_: "qwen2" if "qwen" in hparams["model_type"] else "bert-bge"
    path = folder / "converted.gguf"
    base(
        folder, gguf.LlamaFileType.MOSTLY_F16, path, sentence_transformers_dense_modules=True
    ).write()
    reader = gguf.GGUFReader(path)
    metadata = {
        key: [[int(kind) for kind in field.types], field.contents()]
        for key, field in reader.fields.items()
        if not key.startswith(("GGUF.", "general.")) or key == "general.architecture"
    }
    tensors = {tensor.name: origin_of(case, tensor) for tensor in reader.tensors}
    return {"gguf_metadata": metadata, "gguf_tensors": tensors}


def regenerate(name, work):
    if name in PUBLISHED:
        return answers_of(name, f"{PUBLISHED[name]}/{name}", tiny.QUERY, tiny.prose())
    case = describe(name, work)
    folder = tiny.write_folder(case, work / "seeded")
    case |= answers_of(name, str(folder), tiny.QUERY, tiny.texts())
    if name == "embeddinggemma":
        shutil.copy(work / "tokenizer.model", folder)
    return case if name in FOLDER_ONLY else case | converted(case, folder)


def main():
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    source, *names = sys.argv[1:]
    sys.path[:0] = [source, source + "/gguf-py"]
    hf.logging.set_verbosity_error()
    for name in names or [*CASES, *PUBLISHED]:
        with tempfile.TemporaryDirectory() as work, torch.no_grad():
            (tiny.ANSWERS / f"{name}.json").write_text(dump(regenerate(name, Path(work))))


if __name__ == "__main__":
    main()
