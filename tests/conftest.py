import shutil
import subprocess

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=12, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def run_c(tmp_path):
    """The numbers that these statements print, in a program with this source."""
    if not shutil.which("cc"):
        pytest.skip("no C compiler is installed")

    def run(source, statements):
        program = f"{source}\n#include <stdio.h>\nint main(void) {{ {statements} }}\n"
        (tmp_path / "main.c").write_text(program, encoding="utf-8")
        flags = ["-std=c99", "-pedantic", "-Wall", "-Werror", "-O1"]
        subprocess.run(["cc", *flags, "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
        return list(map(float, subprocess.check_output([tmp_path / "main"]).split()))

    return run
