"""The firmware under MicroPython, on a board whose samples tell their own number and time."""

import binascii
import random
import shutil
import subprocess
import zlib

import numpy as np
import pytest

from tests.firmware.rig import FIRMWARE, SIMULATED, micropython, run

TICK_US = 0.25
FAULT_US = 120_000


def true_numbers(outcome, rate_hz=2000):
    """Return each run's sample numbers, having checked every sample against its number."""
    runs = outcome.runs()
    assert runs
    for numbers, (index, multiple, ticks, *_) in runs:
        steps = numbers - numbers[0]
        assert (index - index[0] == steps).all()
        assert (multiple == -7 * index).all()
        assert np.abs((ticks - ticks[0]) * TICK_US - steps * 1e6 / rate_hz).max() < 1
    return [numbers for numbers, _ in runs]


def lost(numbers):
    return numbers[-1] - numbers[0] + 1 - len(numbers)


def pulses_us(outcome):
    return [
        block.samples[2, 0] * TICK_US + (block.pulse - block.first) * 1e6 / block.rate_hz
        for block in outcome.blocks
        if block.pulse is not None
    ]


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    return run(tmp_path_factory.mktemp("calm"))


def test_the_checksums_match_published_values():
    data = random.Random(1).randbytes(500)
    script = f"""
import sys
sys.path += [{str(FIRMWARE)!r}, {str(SIMULATED)!r}]
import checksums, chip
for data in (b"123456789", bytes.fromhex("050F00000001FFFFFF7FFFFF800000"), {data!r}):
    sealed = bytearray(data + bytes(4))
    checksums.append_crc32(sealed, len(data))
    print(checksums.crc16(data, len(data)), chip.crc16(data), int.from_bytes(sealed[-4:], "big"))
"""
    printed = subprocess.check_output([micropython(), "-c", script], text=True)
    digits, frame, noise = ([int(n) for n in row.split()] for row in printed.splitlines())
    assert digits == [0x29B1, 0x29B1, 0xCBF43926]
    assert frame[:2] == [0x986F, 0x986F]
    assert noise == [binascii.crc_hqx(data, 0xFFFF)] * 2 + [zlib.crc32(data)]


def test_every_sample_arrives_in_frames_of_10_ms(calm):
    (numbers,) = true_numbers(calm)
    assert len(numbers) >= 140
    assert lost(numbers) == 0
    assert {block.samples.shape for block in calm.blocks} == {(3, 20)}
    assert not any(calm.counters().values())


def test_each_frame_leaves_within_a_sample_of_its_last(calm):
    last_us = [block.samples[2, -1] * TICK_US for block in calm.blocks]
    delays_us = np.array(calm.seen["writes_ns"]) / 1000 - last_us
    assert 0 < delays_us.min() <= delays_us.max() < 500
    assert np.ptp(delays_us) < 50


@pytest.mark.parametrize(("rate_hz", "clock"), [(250, 0x0F1E), (1000, 0x0F16), (4000, 0x0F0E)])
def test_settings_reach_the_converters_registers(tmp_path, rate_hz, clock):
    outcome = run(tmp_path, 130_000, settings={"RATE_HZ": rate_hz, "GAIN": 8, "CHANNELS": 4})
    registers = dict(outcome.seen["registers"])
    assert (registers[3], registers[4]) == (clock, 0x3333)
    ((numbers, samples),) = outcome.runs()
    assert lost(numbers) == 0
    assert (samples[3] == 8000).all()
    assert set(np.diff(samples[2]) * TICK_US / 8) == {1e6 / outcome.blocks[0].rate_hz}


@pytest.mark.parametrize("wrong", [{"RATE_HZ": 3000}, {"GAIN": 3}, {"CHANNELS": 5}, {"BAUD": 9600}])
def test_a_wrong_setting_is_named(tmp_path, wrong):
    with pytest.raises(RuntimeError, match=f"{next(iter(wrong))} must be"):
        run(tmp_path, settings=wrong)


def test_the_jumper_keeps_the_watchdog_off(tmp_path):
    outcome = run(tmp_path, jumper=True)
    assert not outcome.data
    assert "watchdog_ms" not in outcome.seen


@pytest.mark.parametrize(
    "scenario",
    [
        {"stuck": 4, "settings": {"GAIN": 8}},
        {"clkin_hz": 8_000_000},
        {"faults": [(0, "deaf bus", 10**6)]},
        {"faults": [(0, "lost edge", 10**6)]},
    ],
    ids=["gain not taken", "wrong oscillator", "no SPI", "no DRDY"],
)
def test_a_converter_that_fails_its_checks_gives_no_samples(tmp_path, caplog, scenario):
    outcome = run(tmp_path, 700_000, **scenario)
    assert not outcome.blocks
    assert "converter does not answer" in caplog.text
    assert 0 < outcome.seen["longest_unfed_ms"] < outcome.seen["watchdog_ms"] / 2


def test_a_bad_crc_is_a_counted_gap_of_one_sample(tmp_path):
    outcome = run(tmp_path, faults=[(95_000 + 3000 * n, "flipped bit", 1) for n in range(17)])
    (numbers,) = true_numbers(outcome)
    assert lost(numbers) == 17
    assert outcome.counters() == {"crc_errors": 17, "missed": 17, "dropped": 0, "restarts": 0}


@pytest.mark.parametrize("fault", ["busy", "late read", "slow read"])
def test_a_read_delayed_by_any_amount_is_a_gap_and_shifts_nothing(tmp_path, fault):
    faults = [(90_000 + 5130 * n, fault, 300 + 23 * n) for n in range(60)]
    outcome = run(tmp_path, 420_000, faults=faults)
    (numbers,) = true_numbers(outcome)
    assert 0 < lost(numbers) == outcome.counters()["missed"] < 4 * len(faults)


def test_samples_left_in_the_fifo_by_a_deaf_bus_are_not_sent_late(tmp_path):
    faults = [(90_000 + 6000 * n, "deaf bus", 1 + n) for n in range(9)]
    (numbers,) = true_numbers(run(tmp_path, faults=faults))
    assert lost(numbers) >= len(faults)


@pytest.mark.parametrize(
    ("fault", "amount", "rate_hz"),
    [
        ("reset", 0, 2000),
        ("reset", 0, 4000),
        ("resynchronise", 0, 2000),
        ("stray write", 1, 2000),
        ("stall", 200, 2000),
        ("stall", 90_000, 2000),
        ("lost edge", 1, 2000),
        ("false edge", 0, 2000),
        ("flipped bit", 400, 2000),
    ],
)
def test_it_recovers_from_an_upset_as_a_new_run(tmp_path, fault, amount, rate_hz):
    faults = [(FAULT_US, fault, amount)]
    outcome = run(tmp_path, 340_000, faults=faults, settings={"RATE_HZ": rate_hz})
    _, after = true_numbers(outcome, rate_hz)
    assert lost(after) == 0
    assert outcome.counters()["restarts"] == 1


def test_a_resynchronisation_too_slight_for_the_timer_is_a_new_run(tmp_path):
    settings = {"RATE_HZ": 1000}
    edge_us = run(tmp_path, 110_000, settings=settings).blocks[0].samples[2, 0] * TICK_US
    faults = [(edge_us + 20_150, "resynchronise", 0)]
    assert len(true_numbers(run(tmp_path, 220_000, faults=faults, settings=settings), 1000)) == 2


def test_a_write_hidden_in_a_burst_of_noise_is_found(tmp_path):
    faults = [(FAULT_US, "stray write", 1), (FAULT_US, "flipped bit", 5)]
    assert len(true_numbers(run(tmp_path, 240_000, faults=faults))) == 2


def test_a_slow_link_loses_whole_frames_and_no_reads(tmp_path):
    outcome = run(tmp_path, 500_000, true_baud=115200)
    (numbers,) = true_numbers(outcome)
    assert lost(numbers) == 20 * outcome.counters()["dropped"] > 0
    assert outcome.counters()["missed"] == 0


def test_a_pulse_is_placed_to_a_microsecond_however_near_an_edge(tmp_path, calm):
    edge_us = calm.blocks[0].samples[2, 0] * TICK_US
    offsets_us = [-250, -20, -2, -0.4, -0.1, 0, 0.2, 0.4, 2, 20, 45, 70]
    times_us = [edge_us + 10_000 * (n + 0.5) + offset for n, offset in enumerate(offsets_us)]
    outcome = run(tmp_path, 220_000, faults=[(time_us, "pulse", 1) for time_us in times_us])
    assert pulses_us(outcome) == pytest.approx(times_us, abs=1)


def test_a_pulse_that_falls_while_no_samples_are_taken_is_left_out(tmp_path):
    faults = [(time_us, "pulse", 1) for time_us in (60_000, FAULT_US + 900, 140_000)]
    faults.append((FAULT_US, "busy", 3000))
    assert pulses_us(run(tmp_path, faults=faults)) == pytest.approx([140_000], abs=1)


@pytest.mark.parametrize("narrow", [False, True], ids=["MicroPython", "31-bit integers"])
def test_ticks_counter_and_run_wrap_unnoticed_with_the_heap_locked(tmp_path, narrow):
    faults = [(FAULT_US + 10, "pulse", 1), (100_000, "flipped bit", 1), (150_000, "reset", 0)]
    aged = {"ticks_us": 2**30 - FAULT_US, "count": 2**30 - 244, "run": 2**30 - 1}
    outcome = run(tmp_path, 260_000, faults=faults, narrow=narrow, **aged)
    before, _ = true_numbers(outcome)
    assert before[0] < 2**30 < before[-1]
    assert lost(before) == 1
    assert pulses_us(outcome) == pytest.approx([FAULT_US + 10], abs=1)
    assert outcome.seen["unlocked_calls"] == 0


@pytest.mark.parametrize(
    ("narrow", "statement", "complaint"),
    [(False, "bytearray(9)", "MemoryError"), (True, "edges.number + 2**30", "is large")],
)
def test_an_allocation_in_the_loop_would_be_caught(tmp_path, narrow, statement, complaint):
    firmware = shutil.copytree(FIRMWARE, tmp_path / "firmware")
    source = (firmware / "sampler.py").read_text()
    (firmware / "sampler.py").write_text(source.replace("sampled = True", f"sampled = {statement}"))
    with pytest.raises(RuntimeError, match=complaint):
        run(tmp_path, narrow=narrow, firmware=firmware)


@pytest.mark.parametrize("seed", range(2))
def test_no_mixture_of_faults_mislabels_a_sample_or_a_pulse(tmp_path, seed):
    draw = random.Random(seed)
    most = {"busy": 1500, "late read": 700, "slow read": 700, "flipped bit": 3, "deaf bus": 3}
    faults = [
        (draw.uniform(85_000, 600_000), fault, draw.randint(1, most[fault]))
        for fault in draw.choices(list(most), k=250)
    ]
    times_us = [draw.uniform(0, 9000) + start for start in range(90_000, 600_000, 40_000)]
    outcome = run(tmp_path, 600_000, faults=faults + [(t, "pulse", 1) for t in times_us])
    assert sum(map(len, true_numbers(outcome))) > 400
    assert pulses_us(outcome)
    assert all(np.abs(np.subtract(times_us, found)).min() < 1 for found in pulses_us(outcome))
