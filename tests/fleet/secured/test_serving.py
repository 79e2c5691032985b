import psutil

from tests.commands import listed
from tests.edge.signals import shaking, write_mseed
from tests.processes import listening, wait_for


def test_a_node_reports_from_its_bundle_and_mosquitto_follows_serve(desk, processes, tmp_path):
    def broker():
        found = [one for one in psutil.Process(serve.pid).children() if one.name() == "mosquitto"]
        return found[0] if found and listening(desk.port) else None

    bundle, port = desk.run("nodes", "enroll", "G01").out.strip(), tmp_path / "port"
    recording = write_mseed(tmp_path / "event.mseed", [shaking(f"EH{c}", 14, [8]) for c in "ZNE"])
    serve = processes.winze("-C", desk.folder, "serve")
    wait_for(lambda: "Mosquitto listens" in processes.output(serve), "the start")
    first = wait_for(broker, "Mosquitto")
    first.kill()
    wait_for(lambda: "started again" in processes.output(serve), "the restart")
    node = processes.node("run", "--bundle", bundle, "--port", port, "--data", tmp_path / "data")
    wait_for(lambda: "Node G01 runs settings" in processes.output(serve), "the node")
    processes.node("emulate", recording, "--speed", 0, "--link", port)
    wait_for(lambda: listed(desk.folder, "nodes", "list")[0]["reports"], "a report")
    serve.kill()
    wait_for(lambda: not listening(desk.port), "Mosquitto to end with serve", 10)
    wait_for(lambda: "was lost" in processes.output(node), "the node to say so")
