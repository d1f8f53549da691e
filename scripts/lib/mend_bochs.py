"""usage: mend_bochs.py BOCHS COPY

Bochs 3.0 takes the signed bytes of AMX's tdpbssd for unsigned, and 3.1 does not boot Linux. This
writes a copy of Debian 13's build in which that one instruction extends their signs.
"""

import subprocess
import sys
from pathlib import Path

# Six movzbl become movsbl, and two shr become sar.
MENDS = {
    "440fb6c2 0fb6c6 440fb6d1 0fb6ed": "440fbec2 0fbec6 440fbed1 0fbeed",
    "450fb6d2": "450fbed2",
    "450fb6c0": "450fbec0",
    "c1e918": "c1f918",
    "c1ea18": "c1fa18",
}


def mend(original: Path, copy: Path) -> None:
    symbols = subprocess.check_output(["nm", "--dynamic", "--print-size", original], text=True)
    (line,) = (line for line in symbols.splitlines() if "TDPBSSD_" in line)
    start, size = (int(word, 16) for word in line.split()[:2])
    program = original.read_bytes()
    code = program[start : start + size]
    for wrong, right in MENDS.items():
        if code.count(bytes.fromhex(wrong)) != 1:
            sys.exit(f"{original} is not the build that this script knows how to mend")
        code = code.replace(bytes.fromhex(wrong), bytes.fromhex(right))
    copy.write_bytes(program[:start] + code + program[start + size :])


if __name__ == "__main__":
    mend(Path(sys.argv[1]), Path(sys.argv[2]))
