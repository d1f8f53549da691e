"""What a grammar lets a model write, text by text, against the jsonschema package."""

import itertools
import json
import os
import random
import re

import schema_samples
from harness import BUILD, ProgramTest
from notations import JSON_SIGNS, NOTATIONS, json_call

TEXT, WHOLE = {"type": "string"}, {"type": "integer"}


class GrammarTest(ProgramTest):
    def results(self, jobs):
        given = "".join(json.dumps(job) + "\n" for job in jobs).encode()
        output = self.output_of(BUILD / "tests/bin/try_schemas", given=given)
        return [json.loads(line) for line in output.split("\n")[:-1]]

    def allowed(self, texts, **job):
        (result,) = self.results([{**job, "texts": texts}])
        self.assertEqual((result.get("error"), result.get("unenforced", {})), (None, {}), job)
        return [text for text, one in zip(texts, result["texts"], strict=True) if one["allowed"]]

    def assert_sorts(self, schema, valid, invalid):
        for options in ({}, {"ensure_ascii": False, "indent": 2}):
            texts = [json.dumps(value, **options) for value in [*valid, *invalid]]
            self.assertEqual(self.allowed(texts, schema=schema), texts[: len(valid)], schema)

    def test_in_every_notation_a_call_can_have_what_is_valid_and_nothing_else(self):
        validator = self.library("jsonschema").Draft202012Validator
        chance = random.Random(int(os.environ.get("EGANG_TEST_SEED", "1")))
        jobs, values = [], []
        for signs, write in itertools.islice(itertools.cycle(NOTATIONS.items()), 2000):
            schema = schema_samples.whole_schema(chance)
            values.append([schema_samples.members(chance) for _ in range(16)])
            jobs.append({"schema": schema, "syntax": signs, "texts": [*map(write, values[-1])]})
        verdicts = []
        for job, given, result in zip(jobs, values, self.results(jobs), strict=True):
            checker = validator(job["schema"], format_checker=validator.FORMAT_CHECKER)
            # A grammar takes one branch, whose properties alone then count as evaluated.
            is_narrowed = {"anyOf", "unevaluatedProperties"} <= set(re.findall(r"\w+", str(job)))
            for value, one in zip(given, result.get("texts", itertools.repeat({})), strict=False):
                is_valid = checker.is_valid(value)
                verdicts.append(is_valid)
                with self.subTest(job=job["schema"], syntax=job["syntax"], value=value):
                    # The dialects of patterns differ on whether é is in \w.
                    if (
                        is_valid
                        and not is_narrowed
                        and not (r"\w" in str(job) and "é" in str(value))
                    ):
                        self.assertTrue(one.get("allowed"), result.get("error"))
                        self.assertEqual(json.loads(one["arguments"]), value)
                    if one.get("allowed") and not result["unenforced"]:
                        checker.validate(json.loads(one["arguments"]))
        self.assertGreater(min(verdicts.count(True), verdicts.count(False)), 8000)

    def test_a_length_counts_characters_however_they_are_written(self):
        schema = {**TEXT, "minLength": 3, "maxLength": 3}
        self.assert_sorts(schema, ['\n"\\', "é世😀", "\0\x7f/"], ["\n\n", "😀😀", "abcd"])
        halves = [r'"ab\ud83d"', r'"ab\ude00"', r'"\/\u00E9\uD83D\uDE00"']
        self.assertEqual(self.allowed(halves, schema=schema), halves[2:])

    def test_a_pattern_matches_anywhere_unless_it_is_anchored(self):
        patterns = {
            r"\S": (["disk full", " \nx"], ["", " \n"]),
            r"\.py$": (["a/" * 80 + "b.py", '"\n.py'], ["a.pyc"]),
            r"^a|b$|(^|-)c(-|$)": (["ax", "xb", "x-c", "c-x"], ["xa", "bx", "xc"]),
            r"^[\s\S]*$": (["é\u0085\ufeff\n"], []),
            r"^\p{Lu}\P{L}$": (["É1"], ["é1", "ÉÉ"]),
            r"^\ud83d\ude00{2}$": (["😀😀"], ["😀"]),
        }
        for pattern, (valid, invalid) in patterns.items():
            self.assert_sorts({**TEXT, "pattern": pattern}, valid, invalid)
        schema = {**TEXT, "pattern": "^a+b+$", "minLength": 3, "maxLength": 4}
        self.assert_sorts(schema, ["aab", "abbb"], ["ab", "aaabb", "aaa"])

    def test_a_format_has_all_of_its_usual_forms(self):
        formats = {
            "uri": (["mailto:a@b.org", "https://u@[::1]:80/a?b=c#d", "urn:x:1"], ["/a", "a b:"]),
            "uri-reference": (["../a?b", "#c", "http://a"], ["a b", "1:a"]),
            "ipv6": (["::", "fe80::1", "::ffff:1.2.3.4", "1:2:3:4:5:6:7::"], ["1::2::3", "1:2"]),
            "uuid": (["0F8FAD5B-d9cb-469f-a165-70867728950e"], ["0f8fad5b"]),
            "uuid4": (
                ["0f8fad5b-d9cb-469f-a165-70867728950e"],
                ["0f8fad5b-d9cb-169f-a165-" + "0" * 12],
            ),
            "email": (["o'hara+x@mail.example.org"], ["a..b@c.de", "a@"]),
            "hostname": (["a", "3com.example", "a" * 63], ["-a", "a" * 64, "a." * 127 + "a"]),
            "date-time": (["2024-02-29T23:59:59.123456789+02:00"], ["2023-02-29T00:00:00Z"]),
        }
        for name, (valid, invalid) in formats.items():
            self.assert_sorts({**TEXT, "format": name}, valid, invalid)

    def test_a_number_is_allowed_exactly_if_it_is_in_its_range(self):
        chance = random.Random(1)
        edges = [0, 1, -1, 0.1, -0.25, 99.5, 100, 1e-12, 3e-12, 12345.678, 2**63, -1e21, 1.7e308]
        numbers = {edge * scale for edge in edges[:-1] for scale in (1, -1, 10, 0.999, 1.001)}
        texts = [json.dumps(n) for n in numbers] + ["1.0E2", "0.10", "9.95e+1", "1e0", "7e-99"]
        for _ in range(300):
            low, high = sorted(chance.sample(edges, 2))
            schema = {"type": "number", "minimum": low, "exclusiveMaximum": high}
            wanted = [t for t in texts if low <= json.loads(t) < high and (t != "-0.0" or low < 0)]
            self.assertEqual(self.allowed(texts, schema=schema), wanted, schema)

    def test_what_stands_beside_an_enum_still_counts(self):
        self.assert_sorts(
            {"format": "date", "enum": ["soon", "2026-01-01"]}, ["2026-01-01"], ["soon"]
        )
        self.assert_sorts({"multipleOf": 2, "enum": [1, 2, "a"]}, [2, "a"], [1])
        self.assert_sorts({"required": ["a"], "enum": [{}, {"a": 1}]}, [{"a": 1}], [{}])
        names = [f"Region/City number {n}" for n in range(10_000)]
        self.assert_sorts({"enum": names}, names[::999], ["Region/City number 10000"])

    def test_unevaluated_properties_are_those_of_their_own_schema(self):
        city = {"properties": {"city": TEXT}, "unevaluatedProperties": False}
        land = {"properties": {"land": TEXT}}
        both = {"city": "Oslo", "land": "Norway"}
        self.assert_sorts({"allOf": [city, land]}, [{"city": "Oslo"}], [both])
        self.assert_sorts({**city, "allOf": [land]}, [both], [{**both, "more": 1}])

    def test_a_reference_follows_ids_and_anchors(self):
        inner = {"$id": "inner.json", "$defs": {"n": WHOLE}, "$ref": "#/$defs/n"}
        schema = {
            "$id": "https://example.org/a/root.json",
            "$defs": {"n": {**TEXT, "$anchor": "word"}, "a b": inner},
            "prefixItems": [{"$ref": "inner.json"}, {"$ref": "#word"}, {"$ref": "#/$defs/a%20b"}],
        }
        self.assert_sorts(schema, [[1, "a", 2]], [["a"], [1, 2], [1, "a", "b"]])

    def test_an_answer_keeps_the_schemas_order_and_a_call_need_not(self):
        schema = {"properties": {"a": WHOLE, "b": WHOLE}, "required": ["a"]}
        texts = ['{"a": 1, "b": 2}', '{"b": 2, "a": 1}', '{"a": 1, "c": 3}', '{"a": 1, "a": 1}']
        texts += [r'{"a": 1, "\u0061": "x"}', '{"b": 2}']
        self.assertEqual(self.allowed(texts, schema=schema), texts[:1])
        calls = [json_call(None).replace("null", text) for text in texts]
        self.assertEqual(self.allowed(calls, schema=schema, syntax=JSON_SIGNS), calls[:3])

    def test_gbnf_has_recursion_on_either_side_and_repeats_of_what_may_be_empty(self):
        grammars = {
            'root ::= root "+" n | n\nn ::= [0-9]+': (["1", "1+22+3"], ["", "1+", "+1"]),
            'root ::= a "!"\na ::= b "x" | ""\nb ::= a "y"': (["!", "yxyx!"], ["xy!", "y!"]),
            'root ::= "(" root ")" root |': (["", "(()())()"], ["(", "())"]),
            'root ::= ("a"?){3,4} ("b"*)* # note\n  "c"': (["c", "aaaabbc"], ["aaaaac"]),
            r'root ::= [^a-c\]\n] . "\x41\u00e9"': (["世\nAé"], ["]xAé", "axAé"]),
        }
        for gbnf, (valid, invalid) in grammars.items():
            self.assertEqual(self.allowed([*valid, *invalid], gbnf=gbnf), valid, gbnf)
        errors = {
            'root ::= "a': "line 1, the text ends",
            "\nroot ::= [b-a]": "line 2, a range",
            'root ::= "a"{3,2}': "the smaller first",
            'a ::= "a"': "no rule named 'root'",
            "root ::= <[100]>": "a token in angle brackets",
            "root ::= " + "(" * 200: "limit of 128",
            "#" * 2_000_000: "limit of 1 MiB",
        }
        results = self.results([{"gbnf": gbnf, "texts": []} for gbnf in errors])
        for cause, result in zip(errors.values(), results, strict=True):
            self.assertIn(cause, result["error"])
