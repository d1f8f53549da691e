"""Reads and writes GGUF files, for the tests that make one as another program would."""

import math
import struct

NUMBERS = "BbHhIif?  Qqd"
F32, F16, BF16 = 0, 1, 30


def encoded(types, value):
    if types[0] == 8:
        return struct.pack("<Q", len(value.encode())) + value.encode()
    if types[0] == 9:
        items = (encoded(types[1:], item) for item in value)
        return struct.pack("<IQ", types[1], len(value)) + b"".join(items)
    return struct.pack("<" + NUMBERS[types[0]], value)


def types_of(value):
    if isinstance(value, list):
        return [9, *types_of(value[0])]
    return [{int: 4, float: 6, bool: 7, str: 8}[type(value)]]


def write(path, keys, tensors):
    """A key has its types and its value. A tensor has its shape, F32 or F16, and its values."""
    header = b"GGUF" + struct.pack("<IQQ", 3, len(tensors), len(keys))
    for key, (types, value) in keys.items():
        header += encoded([8], key) + struct.pack("<I", types[0]) + encoded(types, value)
    data = bytearray()
    for name, (shape, kind, values) in tensors.items():
        header += encoded([8], name)
        header += struct.pack(f"<I{len(shape)}QIQ", len(shape), *shape, kind, len(data))
        data += struct.pack(f"<{len(values)}{'fe'[kind]}", *values)
        data += bytes(-len(data) % 32)
    path.write_bytes(header + bytes(-len(header) % 32) + data)
    return path


def read_tensors(path):
    """Each tensor's shape and values, of a file that is not quantized."""
    with path.open("rb") as file:

        def numbers(form):
            return struct.unpack("<" + form, file.read(struct.calcsize("<" + form)))

        def value(kind):
            if kind == 8:
                return file.read(*numbers("Q")).decode()
            if kind == 9:
                inner, count = numbers("IQ")
                return [value(inner) for _ in range(count)]
            return numbers(NUMBERS[kind])[0]

        _, _, tensor_count, key_count = numbers("IIQQ")
        for _ in range(key_count):
            value(8)
            value(*numbers("I"))
        places = {
            value(8): (list(numbers("Q" * value(4))), *numbers("IQ")) for _ in range(tensor_count)
        }
        start = file.tell() + -file.tell() % 32
        tensors = {}
        for name, (shape, kind, offset) in places.items():
            file.seek(start + offset)
            count = math.prod(shape)
            values = numbers(f"{count}{ {F32: 'f', F16: 'e', BF16: 'H'}[kind] }")
            if kind == BF16:
                bits = struct.pack(f"<{count}I", *(one << 16 for one in values))
                values = struct.unpack(f"<{count}f", bits)
            tensors[name] = shape, values
        return tensors
