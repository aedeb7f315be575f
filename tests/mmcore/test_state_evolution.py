import json
import tracemalloc
from dataclasses import asdict

import numpy as np
import pytest
from scipy import special

from mmcore import ChannelModel, ErrorCounts, InputError, Modulation, Scenario, count_errors, detect
from mmcore.errors import LimitError
from mmcore.state_evolution import predict
from mmcore.state_evolution.rare_errors import label_error_rates


def simulated(scenario, frames, rng):
    counts = ErrorCounts()
    for _ in range(frames):
        channel, sent = scenario.draw(rng)
        found = detect(sent.received, channel, modulation=scenario.modulation, algorithm="ds-amp")
        counts += count_errors(sent, found)
    return counts


@pytest.mark.parametrize(
    ("scenario", "frames"),
    [
        (Scenario(devices=200, active=20, antennas=100, snr_db=1), 15),
        (Scenario(devices=200, active=20, antennas=100, snr_db=3, modulation=Modulation(1, "16qam")), 15),
        (Scenario(devices=200, active=20, antennas=100, snr_db=-1, modulation=Modulation(0, [3, -3j])), 15),
        *(pytest.param(Scenario(snr_db=snr_db), 60, marks=pytest.mark.slow) for snr_db in (0, 2, 4)),
    ],
)
def test_predictions_are_within_a_factor_of_one_and_a_half_of_ds_amp(scenario, frames, rng):
    prediction, counts = predict(scenario, frames=2 * frames), simulated(scenario, frames, rng)
    assert 1 / 1.5 < prediction.ser / counts.ser < 1.5
    assert 1 / 1.5 < prediction.ber / counts.ber < 1.5


def test_the_mse_falls_from_the_signal_power_and_settles():
    mse = predict(Scenario(snr_db=4), frames=10).mse
    assert mse[0] == pytest.approx(50 / 2000, rel=0.15)
    assert mse[-1] < mse[0] / 10
    assert abs(mse[-1] - mse[-2]) < 1e-5
    assert len(predict(Scenario(), frames=1, iterations=30).mse) == 30


def test_a_seed_decides_the_prediction():
    first, again, other = (predict(Scenario(snr_db=1), frames=3, seed=seed) for seed in (5, 5, 6))
    assert first == again != other


@pytest.mark.parametrize(
    "settings",
    [
        {"snr_db": -100},
        {"snr_db": 300},
        {"devices": 1, "active": 1},
        {"active": 500},
        {"antennas": 1, "slots": 1},
        {"devices": 10**9, "slots": 10**6},
        {"modulation": Modulation(6, "256qam"), "snr_db": 30},
    ],
)
def test_extreme_cells_get_rates_above_zero_in_bounded_memory(settings):
    predict(Scenario(), frames=1, iterations=1)
    tracemalloc.start()
    prediction = predict(Scenario(**settings), frames=1, iterations=6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    json.dumps(asdict(prediction), allow_nan=False)
    assert all(0 < rate <= 1 for rate in (prediction.ader, prediction.ser, prediction.ber))
    assert peak < 50e6


def test_an_ader_with_no_error_seen_is_marked_as_a_bound():
    assert predict(Scenario(snr_db=20), frames=5).ader_is_bound
    assert not predict(Scenario(snr_db=-2), frames=5).ader_is_bound


def test_what_cannot_be_predicted_is_refused():
    with pytest.raises(InputError, match="independent Rayleigh"):
        predict(Scenario(channel_model=ChannelModel(correlation=0.5)))
    with pytest.raises(InputError, match="active"):
        predict(Scenario(active=0))
    with pytest.raises(LimitError, match="at most 1,000"):
        predict(Scenario(), most_work=1000)


@pytest.mark.parametrize("variance", [0.3, 0.03, 0.003])
def test_rare_error_rates_match_the_closed_form_for_qpsk(variance, rng):
    bit = special.ndtr(-(variance**-0.5))
    rates = label_error_rates(rng, Modulation(0, "qpsk"), variance)
    assert rates == pytest.approx((2 * bit - bit**2, bit), rel=0.01, abs=0)


def test_rare_error_rates_match_plain_counting_with_mirrors(rng):
    modulation, variance = Modulation(2, "16qam"), 0.04
    labels = rng.integers(64, size=(1, 100_000))
    noise = rng.normal(scale=(variance / 2) ** 0.5, size=(2, 4, 100_000))
    observed = modulation.to_signal(labels) + noise[0] + 1j * noise[1]
    candidates = modulation.to_signal(np.arange(64)[None]).T
    decided = np.argmin([np.sum(np.abs(observed - one[:, None]) ** 2, axis=0) for one in candidates], axis=0)
    counted = np.mean(decided != labels), modulation.to_bits(decided ^ labels).mean()
    assert label_error_rates(rng, modulation, variance) == pytest.approx(counted, rel=0.06)
