"""Install this checkout and its test tools into .venv, then run a command from there.

python3 .ci/bootstrap.py symneuro observe hodgkin_huxley
python3 .ci/bootstrap.py pytest -n 2
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def install() -> None:
    """Do nothing if the last installation was of this folder and of these requirements."""
    record = ENVIRONMENT / "installed-from.txt"
    wanted = os.fsencode(ROOT) + b"\n" + (ROOT / "pyproject.toml").read_bytes()
    if record.exists() and record.read_bytes() == wanted:
        return
    print("Installing into", ENVIRONMENT, file=sys.stderr, flush=True)
    # Debian's Python lacks ensurepip. Its pip may not install into the system, but may into an environment.
    if not shutil.which("python", path=PROGRAMS):
        venv.create(ENVIRONMENT, symlinks=os.name != "nt")
    installer = PROGRAMS / "python" if shutil.which("pip", path=PROGRAMS) else sys.executable
    pip = [str(installer), "-m", "pip", "--python", str(ENVIRONMENT), "--disable-pip-version-check"]
    # Compiling every module ahead would take most of the time, and few of them are ever imported.
    if subprocess.call([*pip, "install", "--quiet", "--no-compile", "pip", "-e", ".[test]"], cwd=ROOT):
        sys.exit("The installation failed, as shown above. It needs pip 22.3 or later, and a package index.")
    record.write_bytes(wanted)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this is what an older Python is told)
        sys.exit("symneuro needs Python 3.11 or later. Run this script with one.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Modules are compiled as they are first imported.
    install()
    if len(sys.argv) > 1:
        program = shutil.which(sys.argv[1], path=PROGRAMS)
        if program is None:
            sys.exit(f"{PROGRAMS} has no program {sys.argv[1]!r}. Try symneuro, pytest or python.")
        if os.name == "nt":
            sys.exit(subprocess.call([program, *sys.argv[2:]]))
        os.execv(program, [program, *sys.argv[2:]])  # So that Ctrl-C reaches only the command.


if __name__ == "__main__":
    main()
