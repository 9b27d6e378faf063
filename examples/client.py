"""Registers an invariant with reachd, sends it events, and prints the alert that they cause.

pip install grpcio grpcio-tools
mkdir generated
python -m grpc_tools.protoc -I proto --python_out=generated --pyi_out=generated --grpc_python_out=generated \
    proto/reachd/v1/*.proto
reachd serve --policy config/rooms.policy &
PYTHONPATH=generated python examples/client.py 127.0.0.1:7447
"""

import sys

import grpc
from reachd.v1 import model_pb2 as model
from reachd.v1 import service_pb2 as service
from reachd.v1.service_pb2_grpc import ReachdServiceStub

# An event with an id can be sent again safely.
EVENTS = [
    model.Event(id="hire-carol", changes=[model.Change(op=model.OP_CREATE, user="carol")]),
    model.Event(
        id="admit-alice", role="DeptAdmin", changes=[model.Change(op=model.OP_ASSIGN, user="alice", group="G1")]
    ),
]


def print_alert(change: model.Alert.VerdictChange) -> None:
    print(f"alert: {change.invariant} is {model.Verdict.Name(change.to_verdict)} for {', '.join(change.users)}")
    for number, step in enumerate(change.plan, start=1):
        what = step.change
        words = [model.Op.Name(what.op), what.attribute, what.value, what.user, what.group]
        print(f"  {number}. {step.role}: {' '.join(filter(None, words))} (rule {step.rule})")


def main(address: str) -> None:
    with grpc.insecure_channel(address) as channel:
        reachd = ReachdServiceStub(channel)

        question = service.Question(condition="roomAcc has {1.02, 2.01}")
        registered = reachd.RegisterInvariant(service.RegisterInvariantRequest(name="two-rooms", question=question))
        for row in registered.verdicts:
            print(f"{row.user}: {model.Verdict.Name(row.verdict)}")

        for response in reachd.Ingest(iter([service.IngestRequest(events=EVENTS)])):
            for receipt in response.receipts:
                print(f"{receipt.id}: entry {receipt.seq}, {model.Outcome.Name(receipt.outcome)}")

        # Without `stop_at_end` the stream stays open. Keep the last alert's id, and resume with `after_id`.
        for batch in reachd.WatchAlerts(service.WatchAlertsRequest(after_id=0, stop_at_end=True)):
            for alert in batch.alerts:
                if alert.HasField("verdict"):
                    print_alert(alert.verdict)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: client.py HOST:PORT")
    main(sys.argv[1])
