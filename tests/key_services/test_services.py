"""One suite for every key service."""

from services import Hsm, Kms, Transit

# More than fit one key page.
PAGE = 4_200


def test_every_command_works_and_no_master_key_is_on_disk(vault, service):
    kms = ["--kms", service.new_key()]
    vault.start(*kms)
    vault.load(0, 10)
    key = vault.ok("keys", "recover-admin", *kms).strip()
    vault.ok("backup", "saved", *kms)
    vault.stop()
    assert "equals a fresh replay" in vault.ok("verify", *kms)
    assert not list(vault.folder.rglob("master.key"))
    assert "--kms" in vault.fails("serve")
    assert "wrapped by" in vault.fails("serve", "--master-key", vault.ok("keys", "generate"))

    vault.ok("restore", "saved", "--data-dir", "restored", *kms)
    vault.start("--data-dir", "restored", *kms)
    assert vault.call("GET", "tokens/t9", key=key)["data"] == 9


def test_a_failing_service_names_its_cause_and_leads_to_no_new_key(vault, service):
    assert "cannot wrap" in vault.fails("serve", "--kms", service.unknown_key())
    assert vault.blob("root") is None
    kms = ["--kms", service.new_key()]
    vault.start(*kms)
    root, verify = vault.blob("root"), ["verify", "--skip-index", *kms]
    refusal = vault.fails(*verify, **service.wrong)
    assert service.refused in refusal
    assert "wrong-secret" not in refusal
    assert "cannot wrap" in vault.fails("keys", "rotate", "--kms", service.unknown_key(), *kms)

    service.stop()
    assert service.down in vault.fails(*verify)
    vault.load(0, PAGE)
    vault.erase(1)
    assert vault.holds(0, PAGE - 1)
    vault.ok("health")
    vault.stop()
    assert service.down in vault.fails("serve", *kms)
    assert vault.blob("root") == root


def test_the_wrapped_key_is_bound_to_its_vault(vault, service):
    uri = service.new_key()
    vault.start("--kms", uri)
    vault.stop()
    root, name = bytearray(vault.blob("root")), uri.split("?")[0].encode()
    # The vault's identity follows the service's name and a length.
    root[root.index(name) + len(name) + 1] ^= 1
    vault.blob("root", root)
    assert "cannot unwrap" in vault.fails("verify", "--kms", uri)


def test_an_old_backup_dies_with_the_old_key_of_the_service(vault, service):
    old, new = (["--kms", service.new_key()] for _ in range(2))
    vault.start(*old)
    vault.load(0, 2)
    vault.ok("backup", "before", *old)
    vault.erase(1)
    vault.ok("keys", "rotate", *new, *old)
    vault.ok("verify", "--skip-index", *new)
    vault.ok("restore", "before", "--data-dir", "revived", *old)
    service.destroy(old[1])
    assert "cannot unwrap" in vault.fails("restore", "before", "--data-dir", "lost", *new, *old)


def test_a_running_vault_moves_through_every_service_and_back(vault):
    transit, kms, hsm = (["--kms", vault.use(kind).new_key()] for kind in (Transit, Kms, Hsm))
    for name in ("first", "last"):
        (vault.folder / name).write_text(vault.ok("keys", "generate"))
    first, last = (["--master-key-file", name] for name in ("first", "last"))
    vault.start(*first)
    (vault.folder / "both").write_text(
        "\n".join((vault.folder / it).read_text() for it in ("first", "last"))
    )
    vault.start("--master-key-file", "both", *hsm, *kms, *transit)
    steps = [(first, transit), (transit, transit), (transit, kms), (kms, hsm), (hsm, last)]
    for number, (old, new) in enumerate(steps):
        rotate = ["keys", "rotate", *new, *old, *(["--to-master-key"] if new is last else [])]
        page = vault.blob("page-0")
        assert "now needs only" in vault.ok(*rotate)
        # A rotation that has done the root and not this page is what a crash leaves.
        vault.blob("page-0", page)
        vault.ok("verify", "--skip-index", *new, *old)
        assert "Blobs rewrapped: 1." in vault.ok(*rotate)
        vault.load(number * PAGE, (number + 1) * PAGE)
        vault.erase(number + 1)
        vault.ok("verify", "--skip-index", *new)
    for service in vault.services:
        service.stop()
    vault.start(*last)
    assert vault.holds(0, len(steps) * PAGE - 1)


def test_a_sealed_openbao_says_so(vault):
    transit = vault.use(Transit)
    kms = ["--kms", transit.new_key()]
    vault.start(*kms)
    transit.call("PUT", "sys/seal")
    assert "sealed" in vault.fails("verify", "--skip-index", *kms)
