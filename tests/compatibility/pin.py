"""Pin a commit: install it in a temporary environment, and record it into releases/."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_HERE = Path(__file__).resolve().parent
_ROOT = _HERE.parents[1]


def pin(commit):
    name = _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode()[:7]
    folder = _HERE / "releases" / name
    if folder.exists():
        sys.exit(f"{name} is pinned already, and a pin is never rewritten")
    with tempfile.TemporaryDirectory() as directory:
        export, made = Path(directory, "export"), Path(directory, name)
        export.mkdir()
        made.mkdir()
        subprocess.run(["tar", "-x"], input=_git("archive", name), cwd=export, check=True)
        # The product is the commit's and the recorder is this checkout's.
        shutil.rmtree(export / "tests")
        for part in ("compatibility", "support"):
            shutil.copytree(_ROOT / "tests" / part, export / "tests" / part)
        install = ["make", "VENV=.venv", f"PYTHON={sys.executable}", ".venv/.installed"]
        subprocess.run(install, cwd=export, check=True)
        recorder = [export / ".venv/bin/python", "-m", "tests.compatibility.record", made]
        subprocess.run(recorder, cwd=export, check=True)
        shutil.copytree(made, folder)
    print(f"Wrote {folder.relative_to(_ROOT)}", file=sys.stderr)


def _git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=_ROOT, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Name a commit, as in: make release-fixtures COMMIT=HEAD")
    pin(sys.argv[1])
