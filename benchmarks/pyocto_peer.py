"""Runs PyOcto in its own environment: a job in JSON on stdin, seconds and groups on stdout."""

import json
import logging
import signal
import sys
import time

import pandas as pd
import pyocto


def main() -> None:
    logging.disable(logging.WARNING)
    job = json.load(sys.stdin)
    settings, (low, high) = job["settings"], job["bounds_km"]
    model = pyocto.VelocityModel0D(
        *job["speeds_km_s"], settings.pop("tolerance"), settings.pop("association_cutoff_distance")
    )
    settings["location_split_depth"], settings["location_split_return"] = settings.pop("splits")
    settings["n_p_picks"] = settings["n_s_picks"] = settings.pop("n_each_phase")
    associator = pyocto.OctoAssociator(*zip(low, high, strict=True), model, n_threads=1, **settings)
    picks = pd.DataFrame(job["picks"], columns=["station", "phase", "time"])
    stations = pd.DataFrame(job["stations"], columns=["id", "x", "y", "z"])
    signal.setitimer(signal.ITIMER_PROF, job["limit_s"])  # Ends the process.
    start = time.process_time()
    _, assigned = associator.associate(picks, stations)
    seconds = time.process_time() - start
    groups = assigned.groupby("event_idx")["pick_idx"].agg(list).tolist() if len(assigned) else []
    json.dump({"seconds": seconds, "groups": groups}, sys.stdout)


if __name__ == "__main__":
    main()
