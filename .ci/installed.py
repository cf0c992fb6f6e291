"""Uses the installed package, without extras, from the folder that it is started in."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import dispatch_app as da

DISPATCH = Path(sys.executable).with_name("dispatch")


def main() -> None:
    assert Path(da.__file__).is_relative_to(sys.prefix), da.__file__
    with tempfile.TemporaryDirectory() as folder:
        run, report = Path(folder, "run"), Path(folder, "report.html")
        flags = ["--link-up", "0.7", "--agent-up", "0.9", "--out", run, "--report", report]
        printed = subprocess.check_output([DISPATCH, "solve", "microgrid", *flags, "--json"])
        assert abs(json.loads(printed)["cost"] / da.solve_central("microgrid").cost - 1) < 1e-4
        assert da.load(run).converged
        assert "Converged" in report.read_text(encoding="utf-8")

    refused = subprocess.run([DISPATCH, "solve", "pglib:case5_pjm"], capture_output=True, text=True)
    assert refused.returncode == 2 and "[pglib]" in refused.stderr, refused.stderr

    command = [DISPATCH, "dashboard", "tutorial", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in server.stdout or ())
            address, fetch = next(filter(None, found))[0], build_opener(ProxyHandler({})).open
            for path in ("", "_dash-layout", "assets/page.js", "assets/style.css"):
                assert fetch(f"{address}/{path}").read(), path
        finally:
            server.kill()
    print(f"The package in {Path(da.__file__).parent} works.")


if __name__ == "__main__":
    main()
