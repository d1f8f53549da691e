"""A model that gives the same answer to everything, token by token."""

from transformers_model import EOS, HIDDEN, TransformersModel, byte_spellings

CHATML = (
    "{% for m in messages %}<|im_start|>{{ m.role }}\n{{ m.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n{% endif %}"
)
THINKING = CHATML + "{{ '<think></think>' if enable_thinking is false }}"


def scripted_model(folder, pieces, template=CHATML, controls=(), cued=None, added=()):
    """Each piece is one token. Those in `controls` are control tokens, and those in `added` are
    tokens that any text may have. `cued` gives other scripts, each for a prompt that ends with its
    control token.

    A token's embedding only says which pieces come next, and the layers add nothing. The model
    skips a piece that a grammar masks, and so goes on after a piece that comes twice."""
    scripts = {None: pieces, **(cued or {})}
    controls = list(dict.fromkeys(["<|im_start|>", "<|im_end|>", *controls, *(cued or {})]))
    spoken = list(dict.fromkeys(piece for script in scripts.values() for piece in script))
    words = [piece for piece in dict.fromkeys([*spoken, *added]) if piece not in controls]
    model = TransformersModel(controls=controls, words=words, template=template)
    model.config["max_position_embeddings"] = 65536 if cued else 8192
    specials = model.tokenizer["added_tokens"]
    ids = {token["content"]: token["id"] for token in specials}
    # With no merge that leads to them, no prompt has these tokens.
    spellings = byte_spellings()
    for word in set(words) - set(added):
        model.tokenizer["model"]["vocab"]["".join(spellings[b] for b in word.encode())] = ids[word]
    specials[:] = [token for token in specials if token["special"] or token["content"] in added]

    def wishing_for(sequel):
        row = [0.0] * HIDDEN
        for distance, piece in reversed(list(enumerate([*sequel, "</s>"]))):
            row[[*spoken, "</s>"].index(piece)] = 0.4 - distance / 128 if distance else 1.0
        return row

    for name, tensor in model.tensors.items():
        if name.endswith(("o_proj.weight", "down_proj.weight", "lm_head.weight")):
            tensor[:] = [[0.0] * len(row) for row in tensor]
    model.tensors["model.norm.weight"] = [16.0] * HIDDEN
    for place, token in enumerate([*(ids[piece] for piece in spoken), EOS]):
        model.tensors["lm_head.weight"][token][place] = 1.0
    table = model.tensors["model.embed_tokens.weight"] = [wishing_for(pieces)] * model.size
    for cue, script in scripts.items():
        if cue:
            table[ids[cue]] = wishing_for(script)
        for place, piece in reversed(list(enumerate(script))):
            table[ids[piece]] = wishing_for(script[place + 1 :])
    return model.save(folder)
