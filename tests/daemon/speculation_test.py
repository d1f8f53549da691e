"""Speculation as callers and owners see it."""

import json
from unittest import mock

from harness import ProgramTest
from scripted_model import scripted_model

PASSAGE = "The harbour master counted seven blue boats, two red ones and a ferry from Bergen. "
REPEAT = {"prompt": PASSAGE * 2 + "The harbour", "max_tokens": 30, "temperature": 0, "logprobs": 2}


def outcome(reply):
    return reply["choices"], reply["egang"]["tokens"], reply["egang"]["logits_hash"]


class SpeculationTest(ProgramTest):
    def test_a_repeated_passage_is_guessed_and_counted_and_comes_out_the_same(self):
        self.model = self.real_model()
        daemon = self.start_daemon("--speculate", "off")
        plain = daemon.complete(**REPEAT)
        self.assertEqual((plain["egang"]["drafted"], plain["egang"]["accepted"]), (0, 0))
        daemon.stop()

        daemon = self.start_daemon()
        guessed = daemon.complete(**REPEAT)
        self.assertEqual(outcome(guessed), outcome(plain))
        drafted, accepted = guessed["egang"]["drafted"], guessed["egang"]["accepted"]
        self.assertTrue(10 <= accepted <= drafted, guessed["egang"])
        daemon.await_status(speculate="auto", draft=None, drafted=drafted, accepted=accepted)
        metrics = daemon.send("/metrics").getresponse().read().decode()
        self.assertIn(f"egang_drafted_tokens_total {drafted}\n", metrics)
        self.assertIn(f"egang_accepted_tokens_total {accepted}\n", metrics)
        top = self.output_of("egang", "top", "--interval", "0.05")
        self.assertIn("drafted 0.0 tok/s   accepted 0.0 tok/s", top)

        for fields in {"width": 1}, {"trace": True}:
            alone = daemon.complete(**REPEAT, egang=fields)
            self.assertEqual((alone["egang"]["drafted"], outcome(alone)), (0, outcome(plain)))

    def test_one_answer_is_never_guessed_from_another(self):
        self.model = self.real_model()
        daemon = self.start_daemon()
        request = {"prompt": "Paris is", "max_tokens": 5, "temperature": 0}
        first = daemon.complete(**request)["egang"]
        self.assertEqual(len(set(first["tokens"])), 5)
        self.assertEqual(daemon.complete(**request)["egang"]["drafted"], 0)

    def test_a_draft_model_runs_and_changes_no_answer(self):
        # No word comes twice, so only a draft model can propose one. It must be cheap to be run.
        words = [f" w{number}" for number in range(40)]
        with mock.patch("transformers_model.LAYERS", 16):
            model = scripted_model(self.folder / "large", words)
        with mock.patch("transformers_model.LAYERS", 1):
            draft = scripted_model(self.folder / "small", words)
        command = ("egang", "run", "-m", model, "--lend", "none", "--threads", "1", "--json", "Hi")
        plain = json.loads(self.output_of(*command))
        self.assertEqual((plain["text"], plain["drafted"]), ("".join(words), 0))
        drafted = json.loads(self.output_of(*command, "--draft", draft))
        self.assertGreater(drafted["accepted"], 0)
        self.assertEqual(drafted["logits_hash"], plain["logits_hash"])
        self.start_daemon("--draft", self.model).await_status(draft="tiny")

    def test_a_draft_that_cannot_serve_is_refused_with_the_cause(self):
        run = ("egang", "run", "-m", self.model, "Hello", "--draft")
        self.assert_fails((*run, self.real_model()), 1, "vocabularies differ, first at token")
        self.assert_fails((*run, self.folder / "absent.gguf"), 1, "absent.gguf")
        self.assert_fails((*run, ""), 2, "--draft needs a model")
        self.assert_fails((*run, self.model, "--speculate", "off"), 2, "--draft has no use")
