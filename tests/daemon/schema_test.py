"""Answers under a schema or a grammar, checked by the jsonschema package."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

from harness import CHAT, TEXT, ProgramTest

ASK = [{"role": "user", "content": "Answer in JSON."}]
# The tiny model's byte b is its token 3 + b. This lets it find the end of a string or a list.
CLOSERS = {str(3 + ord(byte)): bias for byte, bias in {'"': 4, "]": 3, "}": 3, "\\": 2}.items()}
TEXT_TYPE, WHOLE = {"type": "string"}, {"type": "integer"}


def record(required=None, **properties):
    names = list(properties) if required is None else required
    return {"type": "object", "properties": properties, "required": names}


def strings(keyword, *values):
    return record(**{f"k{n}": {**TEXT_TYPE, keyword: value} for n, value in enumerate(values)})


PETS = {name: record(kind={"const": name}, age=WHOLE) for name in ("cat", "dog")}
NODE = record(
    ["v"], v=WHOLE, kids={"type": "array", "items": {"$ref": "#/$defs/a~1b"}, "maxItems": 2}
)
SCHEMAS = [
    {"type": "object"},
    {},
    {
        **record(["b"], a=TEXT_TYPE, b={"type": "boolean"}, c={"type": "number"}),
        "additionalProperties": False,
    },
    record([], a=WHOLE, never=False, **{'q"\n\\é': {"type": ["null", "string"]}}),
    {"type": "string", "minLength": 2, "maxLength": 5},
    {"enum": ['a"\\\n', 1.5, None, [1, {"k": "世"}], {"a": [], "b": True}]},
    {"type": "integer", "enum": [1, "one", 7, 12], "minimum": 2},
    record(
        a={**WHOLE, "minimum": -15, "maximum": 1234},
        b={**WHOLE, "exclusiveMinimum": 98, "exclusiveMaximum": 101},
    ),
    record(
        a={**WHOLE, "multipleOf": 7, "minimum": 10},
        b={**WHOLE, "maximum": -(2**62)},
        c={**WHOLE, "multipleOf": 1000},
    ),
    record(
        a={"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1},
        b={"type": "number", "minimum": -0.25, "maximum": -0.1},
        c={"type": "number", "minimum": 1e-12, "maximum": 3e-12},
        d={"type": "number", "minimum": 99.5, "maximum": 1.7e308},
    ),
    strings(
        "pattern",
        r"^[A-Z]{2}-\d{3,4}$",
        r'^(a|"b\\)+\n?$',
        "^id_",
        r"^.{0,9}\.py$",
        r"[^a-y\s]{3}",
        "^[é世-界]{2}$",
    ),
    strings("pattern", r"^[^\W_]{6}$", r"^[^\S\n]{2}$", r"^[^\w]{6}$", r"^[^\D5]\D{6}[^\d]{6}$"),
    {"type": "string", "pattern": r"^x[a-c]+$", "minLength": 4, "maxLength": 6},
    strings(
        "format", "date", "uuid", "email", "ipv4", "ipv6", "date-time", "time", "duration", "uri"
    ),
    {"type": "array", "items": WHOLE, "minItems": 2, "maxItems": 4},
    {
        "type": "array",
        "prefixItems": [{"const": 1}, TEXT_TYPE],
        "items": {"type": "null"},
        "minItems": 1,
    },
    {"anyOf": [WHOLE, record(a={"type": "null"}), {"type": "array", "maxItems": 0}]},
    {"$defs": PETS, "oneOf": [{"$ref": "#/$defs/cat"}, {"$ref": "#/$defs/dog"}]},
    {"$defs": {"a/b": NODE}, "$ref": "#/$defs/a~1b"},
    record(next={"anyOf": [{"type": "null"}, {"$ref": "#"}]}),
    {"allOf": [record(a={**WHOLE, "minimum": 0}), record(a={"maximum": 3}, b=TEXT_TYPE)]},
    {"$defs": {"n": WHOLE}, **record(a={"$ref": "#/$defs/n", "minimum": 5, "maximum": 6})},
    {**record([], a=WHOLE, b=WHOLE), "anyOf": [{"required": ["a"]}, {"required": ["b"]}]},
    {**record(a=TEXT_TYPE), "additionalProperties": {"type": "boolean"}},
    {
        "type": "object",
        "additionalProperties": WHOLE,
        "propertyNames": {"pattern": "^k[0-9]$"},
        "minProperties": 1,
        "maxProperties": 2,
    },
    {
        "type": "object",
        "patternProperties": {"^[ab]$": {"type": "null"}},
        "additionalProperties": False,
    },
]


def shaped(schema, strict=True):
    return {"type": "json_schema", "json_schema": {"name": "s", "schema": schema, "strict": strict}}


class SchemaTest(ProgramTest):
    def answers(self, daemon, schema, **more):
        body = {"temperature": 1.5, "seed": 1, "logit_bias": CLOSERS, **more}
        return daemon.complete(CHAT, messages=ASK, response_format=shaped(schema), **body)

    def refusal(self, daemon, route=CHAT, **body):
        status, reply = daemon.call(route, {"messages": ASK, "max_tokens": 1, **body})
        self.assertEqual(status, 400, reply)
        return reply["error"]

    def test_a_thousand_hot_answers_fit_their_schemas(self):
        validator = self.library("jsonschema").Draft202012Validator
        daemon = self.start_daemon()
        for schema in SCHEMAS:
            checker = validator(schema, format_checker=validator.FORMAT_CHECKER)
            choices = self.answers(daemon, schema, n=-(-1000 // len(SCHEMAS)))["choices"]
            texts = [choice["message"]["content"] for choice in choices]
            self.assertGreater(len(set(texts)), 1, schema)
            for choice, text in zip(choices, texts, strict=True):
                with self.subTest(schema=schema, text=text):
                    self.assertEqual(choice["finish_reason"], "stop")
                    checker.validate(json.loads(text))

    def test_a_stop_string_does_not_cut_an_answer_that_has_a_schema(self):
        daemon, schema = self.start_daemon(), record(a=WHOLE, b=WHOLE)
        whole = self.answers(daemon, schema)["choices"]
        self.assertEqual(self.answers(daemon, schema, stop=[",", "}"])["choices"], whole)
        raw = daemon.complete(TEXT, prompt="JSON:", json_schema=schema, stop=",", max_tokens=300)
        self.assertEqual(list(json.loads(raw["choices"][0]["text"]))[:2], ["a", "b"])

    def test_a_constrained_answer_is_the_same_alone_batched_and_at_any_width(self):
        daemon = self.start_daemon("--threads", "2")

        def figures(schema, **more):
            reply = self.answers(daemon, schema, **more)["egang"]
            return reply["tokens"], reply["logits_hash"], reply["batch"]

        schemas = SCHEMAS[7:13]
        alone = [figures(schema)[:2] for schema in schemas]
        for width in (1, 2, [1, 2]):
            self.assertEqual(
                [figures(schema, egang={"width": width})[:2] for schema in schemas], alone
            )
        with ThreadPoolExecutor(len(schemas)) as pool:
            together = list(pool.map(lambda schema: figures(schema, n=3), schemas))
        self.assertEqual([one[:2] for one in together], alone)
        self.assertGreater(max(one[2] for one in together), 1)

    def test_white_space_and_digits_cannot_go_on_for_ever(self):
        daemon = self.start_daemon()
        for byte in " \n\t0":
            schema = record(
                a={"type": "number"}, b={"type": "array", "items": WHOLE, "maxItems": 2}
            )
            reply = self.answers(
                daemon, schema, logit_bias={str(3 + ord(byte)): 100}, max_tokens=300
            )
            self.assertEqual(reply["choices"][0]["finish_reason"], "stop")

    def test_what_cannot_be_enforced_is_refused_if_strict_and_else_reported(self):
        daemon = self.start_daemon()
        keywords = {
            "uniqueItems": {"type": "array", "uniqueItems": True},
            "contains": {"type": "array", "contains": WHOLE},
            "not": {"not": WHOLE},
            "if": {"if": WHOLE, "then": {"minimum": 1}},
            "oneOf": {"oneOf": [WHOLE, {"type": "number"}]},
            "pattern": {**TEXT_TYPE, "pattern": "^(?!x)"},
            "format": {**TEXT_TYPE, "format": "sonnet"},
            "multipleOf": {"type": "number", "multipleOf": 0.01},
            "minProperties": {"type": "object", "minProperties": 2},
            "dependentRequired": {"type": "object", "dependentRequired": {"a": ["b"]}},
        }
        for keyword, inner in keywords.items():
            schema = record(a=inner)
            error = self.refusal(daemon, response_format=shaped(schema))
            self.assertIn(f"'{keyword}' cannot be enforced", error["message"])
            self.assertEqual(error["param"], "response_format.json_schema.schema")
            tool = {
                "type": "function",
                "function": {"name": "f", "parameters": schema, "strict": True},
            }
            self.assertIn(keyword, self.refusal(daemon, tools=[tool])["message"])
            reply = daemon.complete(
                CHAT, messages=ASK, max_tokens=1, response_format=shaped(schema, False)
            )
            self.assertEqual(reply["egang"]["unenforced"], [keyword])
        error = self.refusal(daemon, response_format=shaped(keywords["format"]))
        self.assertIn('with the value "sonnet"', error["message"])

    def test_a_schema_that_is_wrong_or_past_a_limit_is_refused_with_its_cause(self):
        daemon = self.start_daemon().cap_memory()
        chain = {f"d{n}": record(a={"$ref": f"#/$defs/d{n + 1}"}) for n in range(500)}
        doubling = {f"d{n}": {"allOf": [{"$ref": f"#/$defs/d{n + 1}"}] * 2} for n in range(50)}
        cases = [
            ({"type": "text"}, "no type of JSON"),
            ({"$ref": "#/$defs/absent"}, "points to nothing"),
            ({"$ref": "other.json"}, "no other is followed"),
            ({"$ref": "#"}, "leads only to itself"),
            ({"anyOf": [{"$ref": "#"}]}, "leads only to itself"),
            ({**WHOLE, "minimum": 3, "maximum": 2}, "no value fits it: its types, bounds"),
            (record(a=record(b=False)), "the required property 'b' can have no value"),
            (
                {**record(["A"], a=WHOLE), "additionalProperties": False},
                "'A' is not in 'properties'",
            ),
            ({"properties": [1]}, "'properties' must have the type object"),
            ({"$defs": {**chain, "d500": {}}, "$ref": "#/$defs/d0"}, "limit of 128"),
            ({"$defs": {**doubling, "d50": {}}, "$ref": "#/$defs/d0"}, "limit of 100000 parts"),
            ({"enum": list(range(200_000))}, "limit of 100000 parts"),
            ({"anyOf": [{"pattern": f"^.{{{n}0000}}$"} for n in range(1, 99)]}, "the limit of"),
        ]
        for schema, cause in cases:
            self.assertIn(
                cause, self.refusal(daemon, response_format=shaped(schema, False))["message"]
            )

    def test_llama_servers_grammar_holds_on_both_routes(self):
        daemon = self.start_daemon()
        grammar = '# A list\nroot ::= item ("," item){2}\nitem ::= [a-c] | "é"'
        chat = daemon.complete(CHAT, messages=ASK, grammar=grammar)["choices"][0]["message"][
            "content"
        ]
        text = daemon.complete(TEXT, prompt="a", grammar=grammar)["choices"][0]["text"]
        self.assertRegex(f"{chat} {text}", "^([a-cé],){2}[a-cé] ([a-cé],){2}[a-cé]$")
        error = self.refusal(daemon, grammar='root ::= "a"\nother ::= absent')
        self.assertEqual(error["param"], "grammar")
        self.assertRegex(error["message"], "line 2.*absent")

    def test_a_grammar_that_explodes_ends_its_own_answer_and_no_other(self):
        daemon = self.start_daemon().cap_memory()
        names = [f"r{n}" for n in range(60)]
        pairs = " | ".join(f"{a} {b}" for a in names for b in names)
        grammar = 'root ::= r0 "b"{9999}\n' + "".join(
            f'{n} ::= "a" | {n} ({pairs})\n' for n in names[:20]
        )
        grammar += "".join(f"{name} ::= r0 r1\n" for name in names[20:])
        bias = {str(3 + ord("a")): 100}
        waiting = daemon.send(CHAT, {"messages": ASK, "grammar": grammar, "logit_bias": bias})
        daemon.complete(prompt="a", max_tokens=4)
        response = waiting.getresponse()
        error = json.loads(response.read())["error"]
        self.assertEqual((response.status, error["code"]), (400, "grammar_failed"), error)
        self.assertEqual(
            self.answers(daemon, {"const": 1})["choices"][0]["message"]["content"], "1"
        )

    def test_others_are_served_while_a_grammar_is_built(self):
        daemon = self.start_daemon()
        slow = shaped({"anyOf": [{"pattern": f"^.{{{n}0000}}$"} for n in range(1, 99)]})
        waiting = [daemon.send(CHAT, {"messages": ASK, "response_format": slow}) for _ in range(4)]
        # The four take turns for seconds, and are then all refused at about the same time.
        for _ in range(3):
            daemon.complete(prompt="a", max_tokens=1)
        self.assertEqual(daemon.call("/status")[1]["refused"], 0)
        self.assertEqual([each.getresponse().status for each in waiting], [400] * 4)

    def test_a_begun_answer_goes_on_under_the_schema(self):
        daemon = self.start_daemon()
        body = {"response_format": shaped(record(a=WHOLE, b=WHOLE))}
        messages = [*ASK, {"role": "assistant", "content": '{"a": 1,'}]
        text = daemon.complete(CHAT, messages=messages, **body)["choices"][0]["message"]["content"]
        self.assertEqual(list(json.loads('{"a": 1,' + text)), ["a", "b"])
        messages[-1]["content"] = "Well"
        self.assertIn("does not allow", self.refusal(daemon, messages=messages, **body)["message"])

    def test_ask_and_run_take_a_schema_from_a_file(self):
        path = self.folder / "schema.json"
        path.write_bytes(
            json.dumps(record(n={"enum": [4, 5]}), indent=1)
            .replace("\n", "\r\n")
            .encode("utf-8-sig")
        )
        self.start_daemon()
        for command in (["ask"], ["run", "-m", self.model], ["ask", "--raw"]):
            output = self.output_of("egang", *command, "--schema", path, "Hi")
            self.assertTrue(re.fullmatch(r'{"n":[45]}', "".join(output.split())), output)
        self.assertEqual(self.execute("egang", "ask", "--schema", path, "-n", "2", "Hi")[0], 1)
        path.write_text("{")
        self.assert_fails(
            ["egang", "ask", "--schema", path, "Hi"], 1, "schema.json is not valid JSON"
        )
