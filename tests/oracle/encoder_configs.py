"""Tiny embedders and rerankers, with the files that their publishers ship."""

import sentencepiece
import tokenizers as tk
import transformers as hf
from sentencepiece import sentencepiece_model_pb2
from tiny_encoders import FULL_WIDTH, texts
from transformers.tokenization_utils_base import generate_merges

LETTERS = "abcdefghijklmnopqrstuvwxyz42,.?"
SIZES = {"hidden_size": 64, "intermediate_size": 96, "num_attention_heads": 4}
BERT = {**SIZES, "num_hidden_layers": 3, "max_position_embeddings": 320}
QWEN = {**SIZES, "num_hidden_layers": 3, "num_key_value_heads": 2, "head_dim": 32}
QUESTION = (
    "<|im_start|>system\nIs it?<|im_end|>\n<|im_start|>user\n"
    '{{ messages | selectattr("role", "eq", "system") | map(attribute="content") | first }}\n'
    'Q: {{ messages | selectattr("role", "eq", "query") | map(attribute="content") | first }}\n'
    'D: {{ messages | selectattr("role", "eq", "document") | map(attribute="content") | first }}'
    "<|im_end|>\n<|im_start|>assistant\n"
)


def wrapped(tokenizer, **special):
    return hf.PreTrainedTokenizerFast(tokenizer_object=tokenizer, **special)


def word_piece(_work):
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *LETTERS, "the", "cat", "##at"]
    pieces += ["##" + letter for letter in LETTERS[:-3]]
    return hf.BertTokenizer(vocab={piece: index for index, piece in enumerate(pieces)})


def unigram(work):
    rules = work / "rules.tsv"
    rules.write_text("".join(f"{ord(wide):X}\t{ord(wide) - 0xFEE0:X}\n" for wide in FULL_WIDTH[:3]))
    normalizer = sentencepiece.SentencePieceNormalizer(rule_tsv=str(rules))
    model = sentencepiece_model_pb2.ModelProto.FromString(normalizer.serialized_model_proto())
    special = ["<s>", "<pad>", "</s>", "<unk>"]
    pieces = [*special, "▁", *LETTERS, "▁the", "▁cat", "at", "▁a", "▁on"]
    scored = [(piece, 0.0 if at < 4 else -2 - at / 16) for at, piece in enumerate(pieces)]
    tokenizer = tk.Tokenizer(tk.models.Unigram(scored, 3))
    tokenizer.add_special_tokens(special)
    tokenizer.normalizer = tk.normalizers.Precompiled(model.normalizer_spec.precompiled_charsmap)
    tokenizer.pre_tokenizer = tk.pre_tokenizers.Sequence(
        [tk.pre_tokenizers.WhitespaceSplit(), tk.pre_tokenizers.Metaspace()]
    )
    tokenizer.post_processor = tk.processors.TemplateProcessing(
        "<s> $A </s>", "<s> $A </s> </s> $B </s>", [("<s>", 0), ("</s>", 2)]
    )
    names = dict(zip(["bos_token", "pad_token", "eos_token", "unk_token"], special, strict=True))
    return wrapped(tokenizer, **names, sep_token="</s>", add_prefix_space=True)


def qwen_bpe(_work, appends_end=False):
    merges = [("y", "e"), ("ye", "s"), ("n", "o"), ("a", "t"), ("Ġ", "a")]
    pieces = sorted(tk.pre_tokenizers.ByteLevel.alphabet()) + ["".join(pair) for pair in merges]
    vocabulary = {piece: index for index, piece in enumerate(pieces)}
    tokenizer = hf.Qwen2Tokenizer(vocab=vocabulary, merges=merges).backend_tokenizer
    tokenizer.add_special_tokens(["<|im_start|>", "<|im_end|>"])
    tokenizer.add_tokens(["<think>", "</think>"])
    if end := appends_end and "<|endoftext|>":
        ids = [(end, tokenizer.token_to_id(end))]
        template = tk.processors.TemplateProcessing(f"$A {end}", f"$A $B {end}", ids)
        tokenizer.post_processor = tk.processors.Sequence([tk.processors.ByteLevel(), template])
    return wrapped(tokenizer, eos_token="<|im_end|>", pad_token="<|endoftext|>")


def gemma_bpe(work):
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(texts()[:-1]),
        model_prefix=work / "tokenizer",
        model_type="bpe",
        vocab_size=320,
        byte_fallback=True,
        add_dummy_prefix=False,
        remove_extra_whitespaces=False,
        normalization_rule_name="identity",
        minloglevel=2,
        **{"pad_id": 0, "eos_id": 1, "bos_id": 2, "unk_id": 3},
        **{"eos_piece": "<eos>", "bos_piece": "<bos>"},
    )
    model = sentencepiece.SentencePieceProcessor(model_file=str(work / "tokenizer.model"))
    vocabulary = {model.id_to_piece(index): index for index in range(320)}
    scores = {piece: model.get_score(index) for piece, index in vocabulary.items()}
    merges = generate_merges(vocabulary, scores)
    return hf.GemmaTokenizer(
        vocab=vocabulary, merges=merges, mask_token=None, add_bos_token=True, add_eos_token=True
    )


def pipeline(*modules, prompts=None, limit=None, **general):
    """Each module is its type and its configuration."""
    files = {"modules.json": []}
    for index, (kind, config) in enumerate([("Transformer", None), *modules]):
        path = f"{index}_{kind}" if index else ""
        package = "cross_encoder.modules.logit_score" if kind == "LogitScore" else "models"
        entry = {"idx": index, "name": str(index), "path": path}
        files["modules.json"].append({**entry, "type": f"sentence_transformers.{package}.{kind}"})
        files |= {f"{path}/config.json": config} if config else {}
    files["sentence_bert_config.json"] = {"max_seq_length": limit} if limit else {}
    files["config_sentence_transformers.json"] = {"prompts": prompts or {}, **general}
    return files


def pooling(mode):
    flags = {"pooling_mode_mean_tokens": False, f"pooling_mode_{mode}": True}
    return "Pooling", {"word_embedding_dimension": 64, **flags}


def dense(inputs, outputs, has_tanh=False):
    function = "activation.Tanh" if has_tanh else "linear.Identity"
    config = {"in_features": inputs, "out_features": outputs, "bias": has_tanh}
    return "Dense", {**config, "activation_function": f"torch.nn.modules.{function}"}


NORMALIZE = "Normalize", None
FORWARD = {"method": "forward", "method_output_name": "logits"}
ONE_LABEL = {"num_labels": 1}
ROBERTA = {**BERT, "type_vocab_size": 1, "layer_norm_eps": 1e-5}
NOMICS_OWN_KEYS = {
    **{"n_embd": 64, "n_head": 4, "n_inner": 96, "n_layer": 3, "n_positions": 8192},
    **{"activation_function": "swiglu", "layer_norm_epsilon": 1e-12, "rotary_emb_base": 1000},
    **dict.fromkeys(["causal", "prenorm", "qkv_proj_bias", "mlp_fc1_bias", "mlp_fc2_bias"], False),
    **{"rotary_emb_fraction": 1.0, "rotary_emb_interleaved": False, "rotary_emb_scale_base": None},
}
GEMMA = {
    **QWEN,
    **{"num_hidden_layers": 6, "num_key_value_heads": 1, "query_pre_attn_scalar": 32},
    **{"sliding_window": 150, "use_bidirectional_attention": True, "max_position_embeddings": 700},
}
GEMMAS_PROMPTS = {"query": "task: search result | query: ", "document": "title: none | text: "}
QWENS_PROMPT = (
    "Instruct: Given a web search query, retrieve relevant passages that answer the query\nQuery:"
)

# The model's class, its configuration, its tokenizer, and its other files.
CASES = {
    "bert": (hf.BertModel, BERT, word_piece, pipeline(pooling("cls_token"), NORMALIZE)),
    "bert-dense": (
        hf.BertModel,
        BERT | {"hidden_act": "gelu_new"},
        word_piece,
        pipeline(
            pooling("mean_tokens"),
            dense(64, 40, has_tanh=True),
            prompts={"query": "ask: ", "passage": "know: ", "title": "name: "},
            default_prompt_name="title",
            limit=200,
        ),
    ),
    "bert-reranker": (hf.BertForSequenceClassification, BERT | ONE_LABEL, word_piece, {}),
    "xlm-roberta": (
        hf.XLMRobertaModel,
        ROBERTA,
        unigram,
        pipeline(pooling("mean_tokens"), NORMALIZE, limit=318),
    ),
    "xlm-roberta-reranker": (
        hf.XLMRobertaForSequenceClassification,
        ROBERTA | ONE_LABEL,
        unigram,
        {},
    ),
    "nomic-bert": (
        hf.NomicBertModel,
        {**SIZES, "num_hidden_layers": 3, **NOMICS_OWN_KEYS},
        word_piece,
        pipeline(
            pooling("mean_tokens"),
            NORMALIZE,
            prompts={"query": "search_query: ", "document": "search_document: "},
        ),
    ),
    "embeddinggemma": (
        hf.Gemma3TextModel,
        GEMMA,
        gemma_bpe,
        pipeline(
            pooling("mean_tokens"), dense(64, 96), dense(96, 64), NORMALIZE, prompts=GEMMAS_PROMPTS
        ),
    ),
    "qwen3-embedding": (
        hf.Qwen3Model,
        QWEN | {"max_position_embeddings": 700},
        lambda work: qwen_bpe(work, appends_end=True),
        pipeline(pooling("lasttoken"), NORMALIZE, prompts={"query": QWENS_PROMPT, "document": ""}),
    ),
    "qwen3-reranker": (
        hf.Qwen3ForCausalLM,
        QWEN | {"max_position_embeddings": 700, "tie_word_embeddings": True},
        qwen_bpe,
        {"README.md": "# Qwen3-Reranker-tiny\n"},
    ),
    "qwen3-logit-score": (
        hf.Qwen3ForCausalLM,
        QWEN | {"max_position_embeddings": 700, "tie_word_embeddings": False},
        qwen_bpe,
        {
            **pipeline(
                ("LogitScore", {"true_token_id": 257, "false_token_id": 258}),
                prompts={"web": "Search the web"},
                default_prompt_name="web",
                model_type="CrossEncoder",
            ),
            "sentence_bert_config.json": {
                "transformer_task": "text-generation",
                "modality_config": {"text": FORWARD, "message": {**FORWARD, "format": "flat"}},
                "module_output_name": "causal_logits",
            },
            "chat_template.jinja": QUESTION,
        },
    ),
}
# The converter drops a BERT's dense layers, and knows a reranker only by its name.
FOLDER_ONLY = {"bert-dense", "qwen3-logit-score"}
