import os
import sys

from conftest import ROOT, run


def test_buf_lint_has_no_complaint():
    assert run("buf", "lint", "proto") == ""


def test_a_client_generated_from_proto_alone_gets_the_alert(serve, tmp_path):
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    run(sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}", *outputs, *ROOT.glob("proto/**/*.proto"))
    _, address = serve(tmp_path / "data", "rooms.policy")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "no_grpc_proxy": "127.0.0.1"}
    assert run(sys.executable, "examples/client.py", address, env=environment).splitlines() == [
        "alice: VERDICT_SAFE",
        "bob: VERDICT_SAFE",
        "hire-carol: entry 3, OUTCOME_RECORDED",
        "admit-alice: entry 4, OUTCOME_AUTHORIZED",
        "alert: two-rooms is VERDICT_REACHABLE for alice",
        "  1. RoomAdmin: OP_ADD roomAcc 1.02 alice (rule grant-102)",
        "  2. RoomAdmin: OP_ADD roomAcc 2.01 G2 (rule grant-201)",
    ]
