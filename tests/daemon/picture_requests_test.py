"""Every way to send a picture, and what a model that cannot see makes of one."""

import json

from harness import CHAT
from picture_case import BRIEF, PictureCase, report_on
from tiny_towers import asking, digits_of, drawn, file_of, part_of

SIZE = 96, 64
NOTE = "[A picture is left out here, since you cannot see.]"
CALL = {"id": "c1", "type": "function", "function": {"name": "shoot", "arguments": "{}"}}


def user(*parts):
    return {"role": "user", "content": list(parts)}


def text(words, kind="text"):
    return {"type": kind, "text": words}


class PictureRequestsTest(PictureCase):
    def setUp(self):
        super().setUp()
        self.digits = digits_of(drawn(SIZE))
        self.input_image = {"type": "input_image", "image_url": part_of(SIZE)["image_url"]["url"]}
        source = {"type": "base64", "media_type": "image/png", "data": self.digits}
        self.image = {"type": "image", "source": source}

    def four_reports(self, daemon, chat, responses, messages, ollama):
        options = {"options": {"num_predict": 1}, "stream": False, "model": "any"}
        return [
            daemon.complete(route, **body)["egang"]
            for route, body in {
                CHAT: {"messages": chat, "max_tokens": 1},
                "/v1/responses": {"input": responses, "max_output_tokens": 1},
                "/v1/messages": {"messages": messages, "max_tokens": 1},
                "/api/chat": {"messages": ollama, **options},
            }.items()
        ]

    def results_of_a_tool(self, daemon):
        question = {"role": "user", "content": "Shoot"}
        called = {"call_id": "c1", "type": "function_call", **CALL["function"]}
        used = {"type": "tool_use", "id": "c1", "name": "shoot", "input": {}}
        own_call = {"function": {"name": "shoot", "arguments": {}}}
        return self.four_reports(
            daemon,
            [
                question,
                {"role": "assistant", "tool_calls": [CALL]},
                {"role": "tool", "tool_call_id": "c1", "content": [part_of(SIZE)]},
            ],
            [
                question,
                called,
                {"type": "function_call_output", "call_id": "c1", "output": [self.input_image]},
            ],
            [
                question,
                {"role": "assistant", "content": [used]},
                user({"type": "tool_result", "tool_use_id": "c1", "content": [self.image]}),
            ],
            [
                question,
                {"role": "assistant", "tool_calls": [own_call]},
                {"role": "tool", "tool_name": "shoot", "images": [self.digits]},
            ],
        )

    def test_a_picture_has_one_hash_through_the_four_apis(self):
        daemon = self.serve()
        reports = self.four_reports(
            daemon,
            asking(SIZE, "What?"),
            [user(self.input_image, text("What?", "input_text"))],
            [user(self.image, text("What?"))],
            [{"role": "user", "content": "What?", "images": [self.digits]}],
        )
        once = {"options": {"num_predict": 1}, "stream": False, "model": "any"}
        generated = daemon.complete("/api/generate", prompt="What?", images=[self.digits], **once)
        reports.append(generated["egang"])
        further = {"prompt": "Why?", "context": generated["context"], **once}
        self.assertIn("has a picture", daemon.call("/api/generate", further)[1]["error"])
        self.assertEqual(len({report["logits_hash"] for report in reports}), 1)
        self.assertEqual(reports[0]["picture_tokens"], 70)
        counted = daemon.complete(
            "/v1/messages/count_tokens", messages=[user(self.image, text("What?"))]
        )
        self.assertEqual(counted["input_tokens"], reports[0]["prompt_tokens"])
        self.assertIn("vision", daemon.complete("/api/show", model="qwen35")["capabilities"])

        greedy = daemon.complete(CHAT, messages=asking(SIZE, "What?"), logprobs=True, **BRIEF)
        first = greedy["choices"][0]["logprobs"]["content"][0]
        probe = daemon.complete(
            "/probe", messages=asking(SIZE, "What?"), candidates=[[first["id"]]]
        )
        self.assertAlmostEqual(probe["candidates"][0]["logprob"], first["logprob"], 5)

    def test_a_picture_in_a_tools_result_is_seen_through_the_four_apis(self):
        reports = self.results_of_a_tool(self.serve())
        self.assertEqual([report["picture_tokens"] for report in reports], [70] * 4)
        self.assertEqual(len({report["logits_hash"] for report in reports}), 1)

    def test_a_blind_model_gets_a_note_for_an_earlier_picture_and_refuses_the_last(self):
        daemon = self.start_daemon("--chat-format", "chatml")
        reports = self.results_of_a_tool(daemon)
        self.assertEqual([report["pictures_left_out"] for report in reports], [1] * 4)
        earlier = [*asking("See", SIZE), {"role": "assistant", "content": "No"}, *asking("Well?")]
        prompt = daemon.complete("/apply-template", messages=earlier)["prompt"]
        self.assertIn(f"See\n{NOTE}", prompt)
        error = self.assert_refused(daemon, asking("See", SIZE), "cannot see. Take a model that")
        self.assertEqual(error["param"], "messages[0].content[1].image_url.url")
        self.assertNotIn("vision", daemon.complete("/api/show", model="tiny")["capabilities"])

    def test_text_that_spells_a_pictures_token_stays_text(self):
        daemon = self.serve()
        plain, spelled = (report_on(daemon, SIZE, words) for words in ("a" * 13, "<|image_pad|>"))
        self.assertEqual(spelled["prompt_tokens"], plain["prompt_tokens"])

    def test_ask_run_and_chat_take_pictures_from_files(self):
        daemon = self.serve()
        expected = daemon.complete(
            CHAT, messages=asking(SIZE, (64, 96), "What?"), max_tokens=6, temperature=0
        )
        paths = self.folder / "one.png", self.folder / "a b.png"
        for path, size in zip(paths, (SIZE, (64, 96)), strict=True):
            path.write_bytes(file_of(drawn(size)))
        options = "--image", "-", "--image", paths[1], "-n", "6", "--json", "What?"
        for command in (["ask"], ["run", "-m", self.folder_of("qwen35")]):
            said = self.output_of("egang", *command, *options, given=paths[0].read_bytes())
            self.assertEqual(json.loads(said)["logits_hash"], expected["egang"]["logits_hash"])
        lines = f"/image {paths[0]}\n/image '{paths[1]}'\nWhat?\n".encode()
        said = self.output_of("egang", "chat", "-n", "6", "--temp", "0", given=lines)
        self.assertEqual(said.strip(), expected["choices"][0]["message"]["content"].strip())

        alone = self.output_of("egang", "ask", "--image", paths[0], "-n1", "--json")
        self.assertEqual(json.loads(alone)["picture_tokens"], 70)
        paths[1].write_bytes(file_of(drawn((1280, 960))))
        low = self.output_of("egang", "ask", "--image", paths[1], "--detail=low", "-n1", "--json")
        self.assertEqual(json.loads(low)["picture_tokens"], 18 * 13)
        hint = self.execute("egang", "ask", "-n1", f"What is in {paths[0]}")[2]
        self.assertIn(f"add --image {paths[0]}", hint)
        self.assert_fails(["egang", "ask", "--image", paths[1], paths[0]], 2, "before each picture")
        self.assert_fails(["egang", "ask", "--image", "absent.png", "a"], 1, "read absent.png")
        self.assert_fails(["egang", "ask", "--image", "/dev/zero", "a"], 1, "over the limit")
        self.assert_fails(["egang", "ask", "--image", self.model, "a"], 1, "tiny.gguf .*no format")
