"""What is committed, and what is packaged, is enough to build a reachd that runs away from the checkout."""

import os
import shutil

from conftest import ROOT, run

# The dependencies that the other tests have built are used again.
SHARED_TARGET = {"CARGO_TARGET_DIR": str(ROOT / "target"), **os.environ}


def install_and_run_demo(folder, *source):
    run("cargo", "install", "--debug", "--locked", "--root", folder, *source, cwd=folder, env=SHARED_TARGET)
    shutil.rmtree(folder / "source")
    return run(folder / "bin/reachd", "demo", cwd=folder)


def test_cargo_install_from_git(tmp_path):
    # A repository of its own, since a checkout may be shallow or on no branch.
    source = tmp_path / "source"
    run("git", "archive", "--prefix=source/", f"--output={tmp_path / 'source.tar'}", "HEAD")
    run("tar", "xf", "source.tar", cwd=tmp_path)
    for step in (["init"], ["add", "--force", "."], ["commit", "--message=Copy"]):
        run("git", "-c", "user.name=Test", "-c", "user.email=test@example.org", *step, cwd=source)
    assert "is now violated for alice" in install_and_run_demo(tmp_path, "--git", source.as_uri(), "reachd")


def test_the_packaged_crate(tmp_path):
    run("cargo", "package", "--locked", "--no-verify", "--allow-dirty", "--target-dir", tmp_path)
    (crate,) = tmp_path.glob("package/reachd-*.crate")
    (tmp_path / "source").mkdir()
    run("tar", "xf", crate, "--strip-components=1", "--touch", cwd=tmp_path / "source")
    assert "is now violated for alice" in install_and_run_demo(tmp_path, "--path", "source")
