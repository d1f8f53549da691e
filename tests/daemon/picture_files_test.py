"""Pictures as people have them give Pillow's pixels, and bad files get a clear refusal."""

import io
import json
import random
import struct
import subprocess
import zlib

from harness import BUILD, CHAT
from picture_case import BRIEF, PictureCase, report_on
from tiny_towers import asking, drawn, file_of

SIZE = 75, 50
ORIENTATION = 0x112
MIB = 1 << 20


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png_of(size, depth, colour, rows):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", *size, depth, colour, 0, 0, 0))
    pixels = png_chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + pixels + png_chunk(b"IEND", b"")


class PictureFilesTest(PictureCase):
    def pixels_of(self, data, size, how="bicubic"):
        """What the daemon gets from its decoder."""
        (path := self.folder / "picture").write_bytes(data)
        command = [BUILD / "bin/egang-picture", how, *map(str, (1 << 28, 0, *size))]
        with path.open() as file:
            return subprocess.check_output(command, stdin=file)

    def as_a_viewer_shows(self, data):
        opened = self.pillow.open(io.BytesIO(data))
        upright = self.library("PIL.ImageOps").exif_transpose(opened).convert("RGBA")
        white = self.pillow.new("RGBA", upright.size, "white")
        return self.pillow.alpha_composite(white, upright).convert("RGB")

    def assert_pixels(self, ours, picture, levels):
        pairs = zip(ours, picture.tobytes(), strict=True)
        self.assertLessEqual(max(abs(one - other) for one, other in pairs), levels)

    def test_every_kind_of_picture_has_the_pixels_that_a_viewer_shows(self):
        picture = drawn(SIZE)
        veiled = picture.copy()
        veiled.putalpha(drawn(SIZE, 1).convert("L"))
        frames = {"save_all": True, "append_images": [drawn(SIZE, 2)]}
        files = {
            "JPEG": file_of(picture, "JPEG"),
            "progressive JPEG": file_of(picture, "JPEG", progressive=True),
            "grey JPEG": file_of(picture.convert("L"), "JPEG"),
            "CMYK JPEG": file_of(picture.convert("CMYK"), "JPEG"),
            "JPEG with a video after it": file_of(picture, "JPEG") + b"\0\0\0\x18ftypmp42",
            "JPEG with a second picture": file_of(picture, "MPO", **frames),
            "PNG with alpha": file_of(veiled),
            "PNG with a clear colour": file_of(picture, transparency=(200, 220, 240)),
            "PNG with a palette": file_of(picture.quantize(16), bits=4, transparency=3),
            "grey PNG with alpha": file_of(veiled.convert("LA")),
            "PNG of one bit": file_of(picture.convert("1")),
            "animated PNG": file_of(picture, **frames),
            "WebP": file_of(picture, "WEBP"),
            "lossless WebP with alpha": file_of(veiled, "WEBP", lossless=True),
            "animated WebP": file_of(picture, "WEBP", **frames),
            "interlaced GIF": file_of(picture, "GIF", interlace=True),
            "animated GIF": file_of(picture.quantize(16), "GIF", transparency=3, **frames),
        }
        for kind in ("JPEG", "PNG", "WEBP"):
            for orientation in range(1, 9):
                exif = self.pillow.Exif()
                exif[ORIENTATION] = orientation
                files[f"{kind} turned by {orientation}"] = file_of(picture, kind, exif=exif)
        for name, data in files.items():
            with self.subTest(name):
                shown = self.as_a_viewer_shows(data)
                self.assert_pixels(self.pixels_of(data, shown.size), shown, 1)

    def test_a_white_logo_with_no_background_does_not_vanish(self):
        for ink, ground in ((255, 128), (0, 255)):
            logo = self.pillow.new("RGBA", SIZE)
            shown = self.pillow.new("RGB", SIZE, (ground,) * 3)
            for picture in (logo, shown):
                picture.paste((ink,) * 3, (10, 10, 30, 40))
            for kind, options in (("PNG", {}), ("WEBP", {"lossless": True}), ("GIF", {})):
                with self.subTest(kind=kind, ink=ink):
                    self.assert_pixels(
                        self.pixels_of(file_of(logo, kind, **options), SIZE), shown, 0
                    )

    def test_a_jpeg_that_lacks_only_its_end_marker_is_whole(self):
        data = file_of(drawn(SIZE), "JPEG")
        self.assertEqual(self.pixels_of(data[:-2], SIZE), self.pixels_of(data, SIZE))

    def test_a_png_of_16_bits_has_the_pixels_of_its_twin_of_8(self):
        for colour, picture in ((2, drawn(SIZE)), (0, drawn(SIZE).convert("L"))):
            doubled = bytes(level for level in picture.tobytes() for _ in range(2))
            stride = len(doubled) // SIZE[1]
            rows = [doubled[start : start + stride] for start in range(0, len(doubled), stride)]
            ours = self.pixels_of(png_of(SIZE, 16, colour, rows), SIZE)
            self.assertEqual(ours, picture.convert("RGB").tobytes())

    def test_resized_pixels_are_torchvisions(self):
        data, sizes = file_of(drawn((301, 173))), [(64, 32), (512, 512), (301, 40), (16, 700)]
        # The CRCs of what its resize() gives for these, with antialiasing.
        for how, theirs in (("bicubic", 0xDB25F873), ("lanczos", 0xE663EAA3)):
            ours = b"".join(self.pixels_of(data, size, how) for size in sizes)
            self.assertEqual(zlib.crc32(ours), theirs)

    def test_a_photo_of_50_megapixels_and_20_megabytes_is_answered(self):
        photo = file_of(drawn((8160, 6144)), "JPEG") + random.Random(1).randbytes(20 * MIB)
        daemon = self.serve("gemma4-causal").cap_memory()
        self.assertEqual(report_on(daemon, photo, "What?")["picture_tokens"], 19 * 14)

    def test_a_bad_picture_is_refused_with_its_cause_and_the_daemon_serves_on(self):
        daemon = self.serve()
        expected = report_on(daemon, SIZE, cache_prompt=False)["logits_hash"]
        daemon.cap_memory(512 * MIB)
        whole = {kind: file_of(drawn((300, 200)), kind) for kind in ("JPEG", "PNG", "WebP", "GIF")}
        frame = whole["JPEG"].index(b"\xff\xc0") + 5
        cases = [
            (data[:length], f"a {kind} file that is damaged or cut short")
            for kind, data in whole.items()
            for length in (20, len(data) * 3 // 4)
        ]
        progressive = file_of(drawn(SIZE), "JPEG", progressive=True)
        cases += [
            (whole["JPEG"][:-10], "JPEG file that is damaged or cut short"),
            (progressive[: progressive.rindex(b"\xff\xda")], "JPEG file that is damaged or cut"),
            (png_of((60000, 60000), 8, 2, []), "60000 x 60000 pixels. The limits are 67 million"),
            (png_of((70000, 1), 8, 2, []), "70000 x 1 pixels.* 65535 along a side"),
            (png_of((8000, 8000), 8, 2, []), "PNG file that is damaged or cut short|too long"),
            (whole["JPEG"][:frame] + b"\xf0\0" * 2 + whole["JPEG"][frame + 4 :], "61440 x 61440"),
            (whole["GIF"][:6] + b"\xff" * 4 + whole["GIF"][10:], "65535 x 65535"),
            (b"\0\0\0\x18ftypheic" + bytes(40), "the format HEIC. Send JPEG, PNG, WebP or GIF"),
            (b'<svg xmlns="http://www.w3.org/2000/svg"/>', "the format SVG"),
            (b"plain words", "no format of pictures"),
            (b"", "is empty"),
        ]
        cases += [
            (file_of(drawn(SIZE), kind), f"the format {kind}")
            for kind in ("TIFF", "BMP", "PDF", "AVIF", "ICO")
        ]
        for data, cause in cases:
            with self.subTest(cause):
                error = self.assert_refused(daemon, asking("See", data), cause)
                self.assertEqual(error["param"], "messages[0].content[1].image_url.url")
        self.assert_refused(daemon, asking(*[(8, 8)] * 101), "one picture too many.* 100")
        self.assert_refused(daemon, asking(bytes(32 * MIB + 1)), "limit for a picture is 32 MiB")
        self.assert_refused(daemon, asking((4000, 3000)), 'are for pictures.*"detail": "low"')
        self.assertEqual(report_on(daemon, SIZE, cache_prompt=False)["logits_hash"], expected)

    def test_a_request_makes_the_daemon_fetch_no_picture_and_open_none(self):
        daemon = self.serve("qwen35", "--listen", "127.0.0.1:0")
        (path := self.folder / "own.png").write_bytes(file_of(drawn(SIZE)))
        for address in (f"http://{daemon.address()}/icon.svg", f"file://{path}", str(path)):
            part = {"type": "image_url", "image_url": {"url": address}}
            messages = [{"role": "user", "content": [part]}]
            self.assert_refused(daemon, messages, "fetches no address and opens no file")
        part["image_url"]["url"] = "data:image/png;base64,b'iVBOR'"
        self.assert_refused(daemon, messages, "is not base64")

    def test_only_pictures_may_make_a_body_larger_than_four_mebibytes(self):
        daemon = self.serve().cap_memory()
        text = "a" * (4 * MIB + 1)
        self.assert_refused(daemon, asking(SIZE, text), "apart from its pictures", 413)
        hidden = {"chat_template_kwargs": {"url": text}}
        self.assert_refused(daemon, asking(SIZE), "apart from its pictures", 413, **hidden)
        declared = daemon.send(CHAT, b"", {"Content-Length": str(48 * MIB + 1)}).getresponse()
        self.assertEqual((declared.status, b"50331648" in declared.read()), (413, True))

        large = file_of(drawn(SIZE), "JPEG") + bytes(6 * MIB)
        body = json.dumps({"messages": asking(large), **BRIEF}).encode()
        chunks = (body[start : start + MIB] for start in range(0, len(body), MIB))
        self.assertEqual(daemon.call(CHAT, chunks)[0], 200)
