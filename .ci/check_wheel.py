"""Fail unless a wheel is manylinux and its modules hold no debug information."""

import re
import subprocess
import sys
from io import BytesIO
from zipfile import ZipFile

from elftools.elf.elffile import ELFFile  # installed with auditwheel


def has_debug_information(binary: bytes) -> bool:
    sections = ELFFile(BytesIO(binary)).iter_sections()
    return any(section.name.startswith((".debug", ".zdebug")) for section in sections)


def check(wheel: str) -> None:
    with ZipFile(wheel) as archive:
        modules = [name for name in archive.namelist() if name.endswith(".so")]
        if not modules:
            sys.exit("The wheel has no compiled module.")
        for name in modules:
            if has_debug_information(archive.read(name)):
                sys.exit(f"{name} holds debug information.")

    # auditwheel succeeds whatever tag it finds, and wraps its lines anywhere.
    command = [sys.executable, "-m", "auditwheel", "show", wheel]
    report = " ".join(subprocess.check_output(command, text=True).split())
    tag = re.search(
        r'consistent with the following platform tag: "(manylinux\w+)"', report
    )
    if tag is None:
        sys.exit(f"The wheel is not manylinux. {report}")
    print(f"The wheel is {tag[1]}, without debug information.")


if __name__ == "__main__":
    check(sys.argv[1])
