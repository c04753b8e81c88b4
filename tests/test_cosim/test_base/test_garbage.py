import subprocess
import sys

SCRIPT = """
import gc
from cosim.base.garbage import freeze_imports

freeze_imports()
held = [open("log.txt", "w")]
held[0].write("kept")
held.append(held)
gc.collect()
assert gc.get_freeze_count() == 0
import library
assert gc.get_freeze_count() > 0
del held
"""


def test_only_imports_freeze_and_an_open_file_is_still_written(tmp_path):
    (tmp_path / "library.py").write_text("tables = [[] for _ in range(200_000)]")
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)
    assert (tmp_path / "log.txt").read_text() == "kept"
