"""Running code in a new process."""

import subprocess
import sys


def python(code, **options):
    command = [sys.executable, "-c", code]
    process = subprocess.run(command, check=False, capture_output=True, text=True, **options)
    assert process.returncode == 0, process.stderr
    return process.stdout
