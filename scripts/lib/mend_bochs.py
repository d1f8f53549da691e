"""usage: mend_bochs.py BOCHS COPY

Bochs 3.0 takes the signed bytes of AMX's tdpbssd and tdpbsud for unsigned, and 3.1 does not boot
Linux. This writes a copy of Debian 13's build in which those two instructions extend the signs.
"""

import subprocess
import sys
from pathlib import Path

# For each of the two sources, three movzbl become movsbl, and one shr becomes sar.
FIRST = {"440fb6c2 0fb6c6": "440fbec2 0fbec6", "450fb6c0": "450fbec0", "c1ea18": "c1fa18"}
SECOND = {"440fb6d1 0fb6ed": "440fbed1 0fbeed", "450fb6d2": "450fbed2", "c1e918": "c1f918"}
MENDS = {"TDPBSSD_": FIRST | SECOND, "TDPBSUD_": FIRST}


def mend(original: Path, copy: Path) -> None:
    symbols = subprocess.check_output(["nm", "--dynamic", "--print-size", original], text=True)
    program = bytearray(original.read_bytes())
    for name, mends in MENDS.items():
        (line,) = (line for line in symbols.splitlines() if name in line)
        start, size = (int(word, 16) for word in line.split()[:2])
        code = program[start : start + size]
        for wrong, right in mends.items():
            if code.count(bytes.fromhex(wrong)) != 1:
                sys.exit(f"{original} is not the build that this script knows how to mend")
            code = code.replace(bytes.fromhex(wrong), bytes.fromhex(right))
        program[start : start + size] = code
    copy.write_bytes(program)


if __name__ == "__main__":
    mend(Path(sys.argv[1]), Path(sys.argv[2]))
