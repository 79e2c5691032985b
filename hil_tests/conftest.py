"""One rig for each serial protocol, or one for the real digitizer at `--port`."""

import fcntl
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.register_assert_rewrite("hil_tests.checks")

from hil_tests.campaign import run_campaign  # noqa: E402
from hil_tests.rig import Target  # noqa: E402
from winze_edge.digitizers import find_protocol, protocol_names  # noqa: E402
from winze_shared.errors import WinzeError  # noqa: E402


def _targets(config):
    port, name, baud, rate_hz = map(config.getoption, ("port", "protocol", "baud", "rate"))
    serial = [known for known in protocol_names() if not find_protocol(known).datagrams]
    if name not in ([*serial] if port else [*serial, None]):
        raise pytest.UsageError(f"Give --protocol as one of {', '.join(serial)}.")
    if port is None:
        if baud or rate_hz:
            raise pytest.UsageError("--baud and --rate describe a real digitizer; add --port.")
        return {known: Target(known) for known in serial if name in (known, None)}
    if not os.access(port, os.R_OK | os.W_OK):
        raise pytest.UsageError(f"{port} cannot be opened; check the cable and your groups.")
    try:
        find_protocol(name, rate_hz)
    except WinzeError as error:
        raise pytest.UsageError(str(error)) from None
    return {name: Target(name, port, baud, rate_hz)}


def pytest_configure(config):
    _targets(config)


def pytest_generate_tests(metafunc):
    if "campaign" in metafunc.fixturenames:
        metafunc.parametrize("campaign", _targets(metafunc.config), indirect=True)


def pytest_collection_modifyitems(config, items):
    if config.getoption("port") or config.getoption("protocol"):
        config.hook.pytest_deselected(items=[item for item in items if not _protocol(item)])
        items[:] = filter(_protocol, items)


def _protocol(item):
    return item.callspec.params.get("campaign") if hasattr(item, "callspec") else None


@pytest.fixture(scope="session")
def campaigns(request, tmp_path_factory, mosquitto_installed):
    """Run the rigs side by side, as they mostly wait, and once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    kept = (base.parent if hasattr(request.config, "workerinput") else base) / "campaigns"
    wanted = set(map(_protocol, request.session.items))
    targets = [target for name, target in _targets(request.config).items() if name in wanted]
    with kept.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kept.exists():
            folders = [tmp_path_factory.mktemp(target.protocol) for target in targets]
            with ThreadPoolExecutor(len(targets)) as pool:
                kept.write_bytes(pickle.dumps(list(pool.map(run_campaign, targets, folders))))
    return {campaign.protocol: campaign for campaign in pickle.loads(kept.read_bytes())}


@pytest.fixture
def campaign(request, campaigns):
    return campaigns[request.param]
