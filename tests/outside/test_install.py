"""What is committed, and what is packaged, is enough to build a reachd that runs away from the checkout."""

import shutil

from conftest import ROOT, run

# Both tests share the built dependencies.
TARGET = ROOT / "target/install"


def install_and_run_demo(folder, *source):
    # Cargo takes an earlier build of the same package for fresh, even one from other sources.
    for fingerprint in TARGET.glob("debug/.fingerprint/reachd-*"):
        shutil.rmtree(fingerprint)
    run("cargo", "install", "--debug", "--locked", "--root", folder, "--target-dir", TARGET, *source, cwd=folder)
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
