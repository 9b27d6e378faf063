"""`check` and `fix` with the tools of a pull request: git and patch."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from conftest import ROOT, run


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_diff_of_a_fix_applies_with_patch(reachd, tmp_path, line_end):
    rules, invariants = (ROOT / "config/company.policy").read_text().split("rule step-down")
    (tmp_path / "a b.policy").write_bytes(rules.rstrip().replace("\n", line_end).encode("utf-8-sig"))
    (tmp_path / "c.policy").write_text(f"rule step-down{invariants}")
    run("sh", "-c", f"'{reachd}' fix 'a b.policy' c.policy --diff | patch --binary -p0", cwd=tmp_path)
    assert "pay-alone" in run(reachd, "check", "a b.policy", "c.policy", cwd=tmp_path)


def test_the_documented_workflow_fails_on_new_exposure_alone(reachd, tmp_path):
    workflow = yaml.safe_load(re.search("```yaml(.*?)```", (ROOT / "docs/prevent.md").read_text(), re.DOTALL)[1])
    script = "\n".join(step["run"] for step in workflow["jobs"]["reachd"]["steps"] if "run" in step)
    policy, text = tmp_path / "company.policy", (ROOT / "config/company.policy").read_text()
    policy.write_text(text)
    for step in (["init"], ["add", "."], ["commit", "--message=Base"], ["update-ref", "refs/remotes/origin/main", "@"]):
        run("git", "-c", "user.name=Test", "-c", "user.email=test@example.org", *step, cwd=tmp_path)
    path = f"{Path(reachd).parent}:{os.environ['PATH']}"
    environment = {"PATH": path, "GITHUB_BASE_REF": "main", "RUNNER_TEMP": str(tmp_path)}
    for more, users in [("user kim in Staff", []), ("user kim in Finance", [["kim"]])]:
        policy.write_text(text + more)
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, check=False)
        results = json.loads((tmp_path / "reachd.sarif").read_text())["runs"][0]["results"]
        assert (done.returncode, [result["properties"]["users"] for result in results]) == (len(users), users)
