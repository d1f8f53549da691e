"""What the benchmarks of speed report. How fast anything is does not matter here."""

import json

from harness import ROOT, ProgramTest

SPEED = ["egang", "bench", "speed", "--lend", "none", "--repeat", "1"]
# Flash attention is its faster setting, except in its first run.
NOISY_PEER = """#!/bin/sh
case "$*" in
  *'-fa off') speed=300 ;;
  *) if [ -e "$0.ran" ]; then speed=400; else speed=200; fi; touch "$0.ran" ;;
esac
echo '[{"n_gen": 4, "samples_ts": ['$speed']}]'
"""


class BenchTest(ProgramTest):
    def test_bench_speed_reports_decode_beside_read_bandwidth(self):
        options = ["-m", self.model, "--prefill", "40", "--decode", "8", "--depth", "20", "--json"]
        result = json.loads(self.output_of(*SPEED, *options))
        self.assertGreater(result["prefill_tok_s"], 0)
        bytes_per_token = result["decode_gb_s"] * 1e9 / result["decode_tok_s"]
        self.assertLess(0.5 * self.model.stat().st_size, bytes_per_token)
        self.assertLess(bytes_per_token, self.model.stat().st_size)
        self.assertAlmostEqual(
            result["decode_of_read"], result["decode_gb_s"] / result["read_gb_s"]
        )

    def test_bench_speed_saves_a_named_shape_that_loads_and_overwrites_nothing(self):
        saved = self.folder / "random.gguf"
        save = [*SPEED, "--shape", "smollm2-135m", "--type", "Q8_0", "--save", saved]
        self.output_of(*save)
        # 134.5 million weights, at 34 bytes for 32.
        self.assertAlmostEqual(saved.stat().st_size / 1e6, 144, delta=1.5)
        self.assert_fails(save, 1, "exists already")
        options = ["-m", saved, "--prefill", "2", "--decode", "0", "--json"]
        result = json.loads(self.output_of(*SPEED, *options))
        self.assertGreater(result["prefill_tok_s"], 0)
        self.assertIsNone(result["decode_tok_s"])

    def test_a_saved_shape_can_have_the_tokenizer_of_another_file(self):
        vocabulary = self.outside_data("tokenizers/ggml-vocab-gpt-2.gguf")
        saved, text = self.folder / "random.gguf", self.folder / "text"
        shape = ["--shape", "qwen3-0.6b", "--layers", "1", "--type", "Q4_0"]
        self.output_of(*SPEED, *shape, "--vocabulary", vocabulary, "--save", saved)
        text.write_text("Hello world")
        ids = self.output_of("egang", "tokenize", "-m", saved, "-f", text)
        self.assertEqual(json.loads(ids), [15496, 995])

    def test_bench_speed_refuses_what_it_cannot_measure(self):
        self.assert_fails(SPEED, 2, "either -m MODEL or --shape")
        self.assert_fails([*SPEED, "--shape", "huge"], 2, "smollm2-135m")
        self.assert_fails([*SPEED, "-m", self.model, "--depth", "5000"], 1, "trained for 2048")

    def test_bench_speed_reports_the_cost_of_rows_and_the_share_of_the_peak(self):
        options = ["-m", self.model, "--prefill", "40", "--decode", "0", "--rows", "3", "--json"]
        result = json.loads(self.output_of(*SPEED, *options))
        self.assertEqual([key for key in result if "cost" in key], ["cost_of_2", "cost_of_3"])
        # Two layers of attention and of a gated feed-forward block.
        weights = 2 * 96 * (2 * 6 * 32 + 2 * 2 * 32 + 3 * 160)
        self.assertAlmostEqual(
            result["prefill_of_peak"],
            result["prefill_tok_s"] * weights / result["peak_gmul_s"] / 1e9,
        )

    def test_bench_speed_times_the_chunks_of_a_prompt(self):
        self.make_model("qwen35moe")
        command = [*SPEED, "-m", self.model, "--chunks", "--decode", "0", "--json"]
        result = json.loads(self.output_of(*command, "--prefill", "40", "--depth", "200"))
        self.assertLess(0, result["chunk_us"])
        self.assertLess(result["chunk_us"], result["chunk_p99_us"])
        self.assertLessEqual(result["chunk_p99_us"], result["chunk_max_us"])
        self.assert_fails([*command, "--prefill", "0"], 2, "--chunks needs a prompt")

    def test_bench_widths_finds_that_a_tiny_model_cannot_fill_a_wide_gang(self):
        self.make_model("qwen35moe")
        command = ["egang", "bench", "widths", "-m", self.model, "--lend", "none", "--threads", "2"]
        result = json.loads(self.output_of(*command, "--depth", "200", "--json"))
        self.assertGreater(min(result["measured_ms_2"], result["simulated_ms_2"]), 0)
        self.assertLess(result["of_ideal_32"], min(result["of_ideal_4"], 0.3))

    def test_one_slow_run_does_not_rob_a_peer_of_its_best_setting(self):
        peer = self.folder / "bin/llama-bench"
        peer.parent.mkdir()
        peer.write_text(NOISY_PEER)
        peer.chmod(0o755)
        self.environment["EGANG_NO_BUILD"] = "1"
        options = ["--llama", peer, "--prefill", "0", "--decode", "4", "--rounds", "1"]
        output = self.output_of(ROOT / "scripts/bench-peers", *options, self.model)
        self.assertRegex(output, r"decode, llama.cpp -fa on: \S+ against 400 ")
