"""A tiny configuration for each family. Windows and original contexts end inside the test text."""

import transformers as hf

SIZES = {
    "vocab_size": 288,
    "hidden_size": 64,
    "intermediate_size": 96,
    "num_hidden_layers": 2,
    "num_attention_heads": 4,
    "num_key_value_heads": 2,
    "max_position_embeddings": 512,
    "pad_token_id": 0,
    "bos_token_id": 1,
    "eos_token_id": 2,
}
VISION = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 1}
ORIGINAL = {"original_max_position_embeddings": 64}


def sized(config_class, **settings):
    return config_class(**(SIZES | settings))


def qwen35_text(config_class, **settings):
    return sized(
        config_class,
        num_hidden_layers=4,
        head_dim=64,
        linear_num_key_heads=2,
        linear_num_value_heads=4,
        linear_key_head_dim=32,
        linear_value_head_dim=32,
        rope_parameters={
            "rope_type": "default",
            "rope_theta": 1000.0,
            "partial_rotary_factor": 0.25,
            "mrope_section": [3, 3, 2],
            "mrope_interleaved": True,
        },
        **settings,
    )


def qwen35():
    vision = {"depth": 1, "hidden_size": 32, "intermediate_size": 32, "out_hidden_size": 64}
    return hf.Qwen3_5Config(
        text_config=qwen35_text(hf.Qwen3_5TextConfig, tie_word_embeddings=True).to_dict(),
        vision_config=vision | {"num_heads": 2},
        tie_word_embeddings=True,
    )


def qwen35moe():
    config = qwen35_text(
        hf.Qwen3_5MoeTextConfig,
        num_experts=4,
        num_experts_per_tok=2,
        moe_intermediate_size=32,
        shared_expert_intermediate_size=64,
    )
    config.layer_types = ["linear_attention", "full_attention"]
    config.num_hidden_layers = config.full_attention_interval = 2
    return config


def gemma3():
    text = sized(
        hf.Gemma3TextConfig,
        num_hidden_layers=6,
        head_dim=32,
        query_pre_attn_scalar=32,
        sliding_window=24,
        rope_parameters={
            "full_attention": {"rope_type": "linear", "factor": 8.0, "rope_theta": 1e6},
            "sliding_attention": {"rope_type": "default", "rope_theta": 1e4},
        },
    )
    vision = VISION | {"num_attention_heads": 2, "image_size": 32, "patch_size": 16}
    return hf.Gemma3Config(text_config=text.to_dict(), vision_config=vision, mm_tokens_per_image=4)


def gemma4_text(**settings):
    return sized(
        hf.Gemma4TextConfig,
        head_dim=32,
        sliding_window=40,
        final_logit_softcapping=6.0,
        vocab_size_per_layer_input=SIZES["vocab_size"],
        **settings,
    )


def gemma4():
    kinds = ["sliding_attention", "sliding_attention", "full_attention"]
    text = gemma4_text(
        num_hidden_layers=5,
        num_attention_heads=2,
        num_key_value_heads=1,
        layer_types=kinds + kinds[1:],
        global_head_dim=512,
        hidden_size_per_layer_input=32,
        num_kv_shared_layers=2,
        use_double_wide_mlp=True,
    )
    return hf.Gemma4Config(text_config=text.to_dict(), vision_config=None, audio_config=None)


def gemma4_moe(pairs=1):
    return gemma4_text(
        num_hidden_layers=2 * pairs,
        layer_types=["sliding_attention", "full_attention"] * pairs,
        global_head_dim=64,
        num_global_key_value_heads=1,
        attention_k_eq_v=True,
        hidden_size_per_layer_input=0,
        enable_moe_block=True,
        num_experts=4,
        top_k_experts=2,
        moe_intermediate_size=32,
    )


def phi3():
    return sized(
        hf.Phi3Config,
        hidden_size=128,
        sliding_window=150,
        rope_parameters={
            "rope_type": "longrope",
            "rope_theta": 1e4,
            "partial_rotary_factor": 0.75,
            "short_factor": [1 + pair / 8 for pair in range(12)],
            "long_factor": [2.0 + pair for pair in range(12)],
        },
        **ORIGINAL,
    )


def qwen3moe():
    return sized(
        hf.Qwen3MoeConfig,
        head_dim=32,
        num_experts=5,
        num_experts_per_tok=2,
        moe_intermediate_size=32,
        norm_topk_prob=True,
    )


def gpt_oss():
    yarn = {"rope_type": "yarn", "factor": 8.0, "rope_theta": 150000.0, "truncate": False}
    return sized(
        hf.GptOssConfig,
        head_dim=32,
        num_local_experts=4,
        num_experts_per_tok=2,
        sliding_window=24,
        rope_parameters=yarn | ORIGINAL,
    )


def lfm2():
    return sized(
        hf.Lfm2Config,
        num_hidden_layers=3,
        full_attn_idxs=[1],
        intermediate_size=130,
        block_multiple_of=32,
    )


def granite():
    return sized(
        hf.GraniteConfig,
        embedding_multiplier=3.0,
        residual_multiplier=0.6,
        attention_multiplier=0.4,
        logits_scaling=1.5,
    )


def smollm3():
    return sized(hf.SmolLM3Config, num_hidden_layers=4)


def mistral3():
    yarn = {"rope_type": "yarn", "factor": 8.0, "rope_theta": 1e4, "llama_4_scaling_beta": 0.3}
    yarn |= {"mscale": 1.0, "mscale_all_dim": 1.0, "beta_fast": 32.0, "beta_slow": 1.0}
    text = sized(hf.Ministral3Config, head_dim=32, rope_parameters=yarn | ORIGINAL)
    vision = VISION | {"num_attention_heads": 2, "head_dim": 16, "model_type": "pixtral"}
    return hf.Mistral3Config(text_config=text.to_dict(), vision_config=vision)


def mistral_window():
    return sized(hf.MistralConfig, sliding_window=130)


def qwen3_yarn():
    yarn = {"rope_type": "yarn", "factor": 8.0, "rope_theta": 1e4}
    return sized(hf.Qwen3Config, head_dim=32, rope_parameters=yarn | ORIGINAL)


CONFIGS = {
    "qwen35": qwen35,
    "qwen35moe": qwen35moe,
    "gemma3": gemma3,
    "gemma4": gemma4,
    "gemma4-moe": gemma4_moe,
    "phi3": phi3,
    "qwen3moe": qwen3moe,
    "gpt-oss": gpt_oss,
    "gpt-oss-mxfp4": gpt_oss,
    "lfm2": lfm2,
    "granite": granite,
    "smollm3": smollm3,
    "mistral3": mistral3,
    "mistral-window": mistral_window,
    "qwen3-yarn": qwen3_yarn,
}
