"""Random schemas, and random values that have a fair chance to fit them."""

NAMES = ["a", "b", "ab", "x1", "é"]
STRINGS = [
    "",
    "a",
    "ab",
    "x1",
    "a b",
    'q"\n\\',
    "é世😀",
    "2026-02-28",
    "2026-02-30",
    "<b>[x]",
    "aab",
]
NUMBERS = [0, 1, 2, 3, 6, -4, 10, 30, 0.5, -1.25, 2.5e-07, 2**63, 0.30000000000000004]
PATTERNS = [
    "a",
    "^a",
    "b$",
    r"^\w+$",
    r"\d",
    "^(a|ab)*$",
    r"^[^\n]*$",
    r"\S\s\S",
    "^$|é",
    "^.{2,3}$",
]


def value(chance, depth=2):
    kind = chance.randrange(7 if depth else 4)
    if kind < 4:
        return chance.choice([STRINGS, STRINGS, NUMBERS, NUMBERS + [None, True, False] * 4][kind])
    if kind == 4:
        return [value(chance, depth - 1) for _ in range(chance.randrange(4))]
    return members(chance, depth)


def members(chance, depth=2):
    return {name: value(chance, depth - 1) for name in chance.sample(NAMES, chance.randrange(4))}


def schema(chance, depth=2):
    def inner():
        return schema(chance, depth - 1)

    def some(options, most):
        return chance.sample(options, chance.randint(1, most))

    types = ["string", "number", "integer", "object", "array", "null", "boolean"]
    keywords = {
        "type": lambda: some(types, 5),
        "enum": lambda: [value(chance, 1) for _ in range(30)],
        "pattern": lambda: chance.choice(PATTERNS),
        "format": lambda: "date",
        "multipleOf": lambda: chance.choice([1, 2, 3, 10]),
        "required": lambda: some(NAMES, 1),
        "$ref": lambda: "#/$defs/shared",
    }
    for bound in ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"):
        keywords[bound] = lambda: chance.choice(NUMBERS)
    for noun in ("Length", "Items", "Properties"):
        keywords["min" + noun] = lambda: chance.randrange(3)
        keywords["max" + noun] = lambda: chance.randrange(4)
    if depth == 0:
        del keywords["$ref"]
    else:
        nested = {
            "properties": lambda: {name: inner() for name in some(NAMES, 3)},
            "patternProperties": lambda: {pattern: inner() for pattern in some(PATTERNS[:3], 2)},
            "propertyNames": lambda: schema(chance, 0),
            "prefixItems": lambda: [inner(), inner()],
            **dict.fromkeys(["items", "additionalProperties", "unevaluatedProperties"], inner),
            **dict.fromkeys(["allOf", "anyOf", "oneOf"], lambda: [inner(), inner()]),
        }
        keywords.update(nested)
    if chance.random() < 0.1:
        return chance.random() < 0.4
    names = some(list(keywords), 2) + (some(list(nested), 2) if depth else [])
    return {name: keywords[name]() for name in names}


def whole_schema(chance):
    shared = schema(chance, 0)
    return {"type": "object", "allOf": [schema(chance)], "$defs": {"shared": shared}}
