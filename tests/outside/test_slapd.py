"""From a real slapd's export to an alert for a change in its audit log."""

import json
import socket
import subprocess

import pytest
from conftest import run
from receivers import wait_for

SUFFIX = "dc=example,dc=com"
ADMIN = f"cn=admin,{SUFFIX}"
CONFIG = """\
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload auditlog
database mdb
suffix "{suffix}"
rootdn "{admin}"
rootpw test-only
directory {folder}
overlay auditlog
auditlog {folder}/audit.ldif
"""


def person(uid):
    return f"dn: uid={uid},{SUFFIX}\nobjectClass: inetOrgPerson\nuid: {uid}\ncn: {uid}\nsn: {uid}\n\n"


def group(cn, uid):
    return f"dn: cn={cn},{SUFFIX}\nobjectClass: groupOfNames\ncn: {cn}\nmember: uid={uid},{SUFFIX}\n\n"


def join(cn, rdn):
    return f"dn: cn={cn},{SUFFIX}\nchangetype: modify\nadd: member\nmember: {rdn},{SUFFIX}\n\n"


@pytest.fixture
def ldap(tmp_path):
    """Starts slapd with two users and two groups, and gives a function that runs one of its clients."""
    config = tmp_path / "slapd.conf"
    config.write_text(CONFIG.format(suffix=SUFFIX, admin=ADMIN, folder=tmp_path))
    entries = f"dn: {SUFFIX}\nobjectClass: domain\ndc: example\n\n" + person("ann") + person("bob")
    run("/usr/sbin/slapadd", "-f", config, input=entries + group("payers", "ann") + group("approvers", "bob"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    url = f"ldap://127.0.0.1:{address[1]}"
    slapd = subprocess.Popen(["/usr/sbin/slapd", "-f", config, "-h", url, "-d", "0"])

    def listens():
        assert slapd.poll() is None, "slapd did not start"
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    try:
        wait_for(listens)
        yield lambda tool, *rest, **more: run(tool, "-x", "-H", url, "-D", ADMIN, "-w", "test-only", *rest, **more)
    finally:
        slapd.kill()
        slapd.wait()


def test_a_change_in_slapd_raises_the_alert(reachd, serve, ldap, tmp_path):
    export, directory, invariants = (tmp_path / name for name in ("export.ldif", "ldap.policy", "own.policy"))
    export.write_text(ldap("ldapsearch", "-LLL", "-b", SUFFIX, "*", "entryUUID"))
    directory.write_text(run(reachd, "import", "ldif", export))
    invariants.write_text("invariant four-eyes: never in payers and in approvers\n")
    _, address = serve(tmp_path / "data", directory, invariants)
    client = ["--server", f"http://{address}", "--json"]

    def rows(*command):
        return [json.loads(line) for line in run(reachd, *command, *client).splitlines()]

    def alerts(kind):
        return [alert for alert in rows("alerts") if alert["kind"] == kind]

    assert [row["verdict"] for row in rows("verdicts")] == ["safe", "safe"]
    ingest = ["ingest", "--format", "ldif", tmp_path / "audit.ldif"]
    follower = subprocess.Popen([reachd, *ingest, "--follow", *client], stdout=subprocess.DEVNULL)
    try:
        ldap("ldapmodify", input=join("approvers", "UID=Ann"))
        [alert] = wait_for(lambda: alerts("verdict"))
        assert (alert["to"], alert["users"], alert["event"]["actor"]) == ("violated", ["ann"], ADMIN)

        (tmp_path / "audit.ldif").rename(tmp_path / "audit.ldif.1")
        ldap("ldapadd", input=person("cy"))
        ldap("ldapmodify", input=join("payers", "uid=cy") + join("approvers", "uid=cy"))
        ldap("ldapdelete", f"uid=ann,{SUFFIX}")
        ldap("ldapmodify", input=join("payers", "cn=approvers"))
        wait_for(lambda: alerts("stale"))
        assert {row["user"]: row["verdict"] for row in rows("verdicts")} == {"bob": "safe", "cy": "violated"}
        assert [receipt["outcome"] for receipt in rows(*ingest)] == ["duplicate"] * 5
    finally:
        follower.kill()
        follower.wait()
