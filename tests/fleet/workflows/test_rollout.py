from winze_fleet.workflows.rollout import publish
from winze_shared.messages import (
    Status,
)


def test_settings_go_out_once_and_again_on_a_new_connection(bench):
    publish(bench.site)
    bench.send(Status(), kind="status")
    bench.send(Status(settings_version=1), kind="status")
    assert bench.rollouts == [1]
    bench.session += 1
    bench.send()
    assert bench.rollouts == [1, 1]
