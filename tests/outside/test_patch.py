import pytest
from conftest import ROOT, run


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_diff_of_a_fix_applies_with_patch(reachd, tmp_path, line_end):
    rules, invariants = (ROOT / "config/company.policy").read_text().split("rule step-down")
    (tmp_path / "a b.policy").write_bytes(rules.rstrip().replace("\n", line_end).encode("utf-8-sig"))
    (tmp_path / "c.policy").write_text(f"rule step-down{invariants}")
    run("sh", "-c", f"'{reachd}' fix 'a b.policy' c.policy --diff | patch --binary -p0", cwd=tmp_path)
    assert "pay-alone" in run(reachd, "check", "a b.policy", "c.policy", cwd=tmp_path)
