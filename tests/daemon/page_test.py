"""The page at /, in headless Chromium, and what it gets from the daemon."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import tiny_towers
from harness import BUILD, ENDLESS, PATIENCE, TEXT, ProgramTest
from ollama_cases import THOUGHT
from scripted_model import THINKING, scripted_model
from transformers_model import TransformersModel

MARKUP = "<script>document.title='run'</script><img src=x onerror=\"document.title='run'\">"


class PageTest(ProgramTest):
    def open_page(self, sources, *options, **context):
        if not shutil.which("chromium"):
            self.skipTest("Chromium is not installed; scripts/test installs it")
        api = self.library("playwright.sync_api")
        options = *self.configure(sources), "--listen", "127.0.0.1:0", *options
        self.daemon = self.start_daemon(*options, models=[])
        browser = self.enterContext(api.sync_playwright()).chromium.launch(
            executable_path=shutil.which("chromium"), timeout=1000 * PATIENCE
        )
        self.addCleanup(browser.close)
        self.expect = api.expect
        self.expect.set_options(timeout=1000 * PATIENCE)
        self.page = browser.new_page(**context)
        self.page.set_default_timeout(1000 * PATIENCE)
        self.faults, self.requests = [], []
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("request", lambda request: self.requests.append(request))
        self.address = f"http://{self.daemon.address()}/"
        self.page.goto(self.address)
        return self.page

    def say(self, text):
        self.expect(self.page.locator("#model option").first).to_be_attached()
        self.page.fill("#prompt", text)
        self.page.press("#prompt", "Enter")
        return self.page.locator("article.assistant").last

    def test_the_page_chats_with_thoughts_and_keeps_markup_as_text(self):
        sources = {
            "thinker": scripted_model(self.folder / "a", THOUGHT, THINKING),
            MARKUP: scripted_model(self.folder / "b", [MARKUP, " **bold**", "\n```js\n<b>\n```"]),
        }
        page = self.open_page(sources, viewport={"width": 360, "height": 700})
        page.select_option("#model", "thinker")
        answer = self.say("Hello")
        self.expect(answer.locator("footer")).to_contain_text("tokens/s · 7 tokens")
        self.expect(answer.locator("details div")).to_have_text("First this.")
        self.expect(answer.locator(".text")).to_have_text("Done now")
        page.select_option("#think", "false")
        self.expect(self.say("Again").locator("footer")).to_contain_text("cached")
        sent = [one.post_data_json for one in self.requests if one.url.endswith("api/chat")][-1]
        self.assertEqual(
            [one["content"] for one in sent["messages"]], ["Hello", "Done now", "Again"]
        )
        self.assertIs(sent["think"], False)

        page.select_option("#model", MARKUP)
        answer = self.say(MARKUP)
        self.expect(answer.locator("footer")).to_contain_text("cached")
        self.expect(answer.locator(".text")).to_contain_text(MARKUP)
        self.expect(answer.locator("pre")).to_have_text("<b>")
        self.expect(answer.locator("strong")).to_have_text("bold")
        self.expect(page.locator("#memory-parts")).to_contain_text(MARKUP)
        self.assertEqual(page.locator("body script, img, b").count(), 0)
        self.assertEqual((page.title(), self.faults), ("Elastic Gang", []))
        self.assertEqual(
            [one.url for one in self.requests if not one.url.startswith(self.address)], []
        )
        self.assertLessEqual(page.evaluate("document.documentElement.scrollWidth"), 360)
        # The policy would stop markup even if the page tried.
        with self.assertRaisesRegex(Exception, "TrustedHTML"):
            page.evaluate("document.body.innerHTML = '<b>'")

        def brightness(scheme):
            page.emulate_media(color_scheme=scheme)
            return page.evaluate("+getComputedStyle(document.body).backgroundColor.match(/\\d+/)")

        self.assertEqual((brightness("dark") < 64, brightness("light") > 192), (True, True))

    def test_a_picture_that_is_pasted_into_the_page_goes_with_the_message(self):
        self.library("PIL")
        maker = BUILD / "tests/bin/make_test_model"
        answers = tiny_towers.answers_of("qwen35")
        answers["config"]["text_config"]["max_position_embeddings"] = 200
        page = self.open_page({"eyes": tiny_towers.save(answers, self.folder / "eyes", maker)})
        paste = """digits => {
          const clipboardData = new DataTransfer();
          const bytes = Uint8Array.from(atob(digits), (one) => one.charCodeAt());
          clipboardData.items.add(new File([bytes], "a.png", { type: "image/png" }));
          const event = new ClipboardEvent("paste", { clipboardData, bubbles: true });
          document.getElementById("prompt").dispatchEvent(event);
        }"""
        pictures = [tiny_towers.digits_of(tiny_towers.drawn((side, 64))) for side in (64, 96)]
        for count, digits in enumerate(pictures, 1):
            page.evaluate(paste, digits)
            self.expect(page.locator("#pictures img")).to_have_count(count)
        page.set_input_files(
            "#files", {"name": "a.pdf", "mimeType": "application/pdf", "buffer": b""}
        )
        self.expect(page.locator("#refusal")).to_contain_text("a.pdf: a picture must be JPEG")
        page.locator("#pictures button").first.click()
        self.expect(self.say("What?").locator("footer")).to_contain_text("cached")
        sent = [one.post_data_json for one in self.requests if one.url.endswith("api/chat")][-1]
        self.assertEqual(sent["messages"][0]["images"], ["data:image/png;base64," + pictures[1]])
        self.expect(page.locator("article.user img")).to_have_js_property("naturalWidth", 96)
        self.assertEqual((page.locator("#pictures img").count(), self.faults), (0, []))

    def test_the_page_asks_for_the_key_streams_and_stops_an_answer(self):
        self.environment["EGANG_API_KEY"] = "right"
        model = TransformersModel(
            template="{{ messages[-1].content }}", max_position_embeddings=500_000
        )
        # With no end token, the answer goes on and on.
        model.settings["eos_token"], model.tokenizer["added_tokens"][1]["content"] = None, "<x>"
        page = self.open_page({"endless": model.save(self.folder / "m")})
        for key, complaint in (("wrong", ""), ("right", "That key is wrong.")):
            self.expect(page.locator("#key-dialog")).to_be_visible()
            self.expect(page.locator("#key-error")).to_have_text(complaint)
            self.assertEqual(page.locator("#model option").count(), 0)
            page.fill("#key", key)
            page.press("#key", "Enter")
        answer = self.say("Go on")
        self.expect(answer.locator("footer")).to_contain_text("about")
        self.expect(answer.locator(".text")).not_to_be_empty()
        self.expect(page.locator("#queue")).to_contain_text("Running1")
        self.assertEqual(page.locator("#cpus canvas").count(), len(os.sched_getaffinity(0)))
        page.click("#stop")
        self.expect(answer.locator("footer")).to_have_text("Stopped")
        self.daemon.await_status(running=0, cancelled=1)
        self.expect(page.locator("#send")).to_be_visible()
        self.assertEqual(self.daemon.stop(), 0)
        self.expect(page.locator("#notice")).to_contain_text("does not answer")
        self.assertEqual(self.faults, [])

    def test_only_the_pages_own_origin_may_call_and_other_clients_get_a_line(self):
        daemon = self.start_daemon("--listen", "127.0.0.1:0")

        def get(route, **headers):
            response = daemon.send(route, headers=headers, tcp=True).getresponse()
            return response.status, response.read().decode(), response.headers

        own = f"http://{daemon.address()}"
        self.assertEqual(get("/status", Origin=own)[0], 200)
        for other in ("http://127.0.0.1:1", own + "0", "https://example.com", "null"):
            self.assertEqual(get("/status", Origin=other)[0], 403)
        self.assertEqual(get("/", Host="example.com", Origin="http://example.com")[0], 403)
        self.assertRegex(get("/")[1], r"^Elastic Gang is running.*\n$")
        _, text, headers = get("/", Accept="text/html,*/*")
        self.assertIn("<title>", text)
        self.assertRegex(
            headers["Content-Security-Policy"], "^default-src 'none'; script-src 'self';"
        )
        self.assertEqual(get("/page/../../etc/passwd")[0], 404)

    def test_activity_tells_the_gangs_time_from_other_programs(self):
        allowed = sorted(os.sched_getaffinity(0))
        pinned = [shutil.which("taskset"), "-c", str(allowed[-1])]
        daemon = self.start_daemon(*self.endless_options(), prefix=pinned)

        def watch():
            (cpu,) = daemon.call("/activity")[1]["cpus"]
            self.assertEqual(cpu.pop("cpu"), allowed[-1])
            self.assertLessEqual(max(map(sum, zip(*cpu.values(), strict=True))), 100)
            return {use for use, percents in cpu.items() if sum(percents) > 0}

        with subprocess.Popen(
            [*pinned, "timeout", str(PATIENCE), "sha256sum", "/dev/zero"]
        ) as loop:
            try:
                self.assertEqual(watch(), {"tenants"})
                daemon.send(TEXT, ENDLESS)
                daemon.await_status(active=True)
                with ThreadPoolExecutor(2) as pool:
                    seen = [future.result() for future in [pool.submit(watch), pool.submit(watch)]]
                self.assertEqual(seen, [{"shared", "tenants"}] * 2)
            finally:
                loop.terminate()
