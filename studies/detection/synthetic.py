"""Random hearts that the databases lack: 20 to 300 a minute, tall T waves, notches, pacing, and arrests."""

import numpy as np

from bedside import Channel
from bedside.channel import Kind
from studies.detection.scene import Scene

Wave = tuple[float, float, float]  # a Gaussian: seconds from the R wave, width in seconds, height
SECONDS = 40.0


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def add_waves(signal: np.ndarray, fs: float, times: np.ndarray, waves: list[Wave], gains: np.ndarray) -> None:
    for offset, width, height in waves:
        reach = np.arange(-int(4 * width * fs) - 1, int(4 * width * fs) + 2)
        at = np.rint((times + offset) * fs).astype(int)[:, None] + reach
        values = height * gains[:, None] * np.exp(-0.5 * ((at / fs - (times + offset)[:, None]) / width) ** 2)
        within = (at >= 0) & (at < len(signal))
        np.add.at(signal, at[within], values[within])


def spike(rng: np.random.Generator, offset: float, height: float, fs: float) -> list[Wave]:
    """A pacing spike as an amplifier leaves it, often with a tail of the other sign."""
    width = max(rng.uniform(0.0005, 0.003), rng.uniform(0.25, 0.5) / fs)
    share = rng.choice([0, rng.uniform(0.02, 0.3)])
    tail = (offset + 3 * width + 0.004, rng.uniform(0.003, 0.015), -share * height)
    return [(offset, width, height), tail][: 1 if rng.random() < 0.35 else 2]


def add_spikes(
    signal: np.ndarray, fs: float, times: np.ndarray, waves: list[Wave], gains: np.ndarray
) -> None:
    """A monitor that finds the spikes itself draws each as one sample, always of the same height."""
    offset, width, height = waves[0]
    if len(waves) == 1:
        times, waves = np.rint((times + offset) * fs) / fs, [(0.0, min(width, 0.2 / fs), height)]
    add_waves(signal, fs, times, waves, gains)


def _complex(rng: np.random.Generator, rr: float, wide: bool) -> list[Wave]:
    squeeze = min(1.0, (rr / 0.6) ** 0.5)
    width = (rng.uniform(0.015, 0.04) if wide else rng.uniform(0.006, 0.016)) * max(squeeze, 0.6)
    waves = [
        (-2.4 * width, 0.9 * width, -rng.uniform(0, 0.25)),
        (0.0, width, 1.0),
        (2.4 * width, rng.uniform(0.8, 1.4) * width, -(rng.uniform(0, 1.0) ** 2)),
    ]
    if rng.random() < 0.2:
        waves.append((rng.uniform(0.04, 0.11) * squeeze, width, rng.uniform(0.5, 1.0)))
    tall = rng.random() < 0.4
    height = rng.uniform(0.7, 3) if tall else rng.uniform(0.05, 0.6)
    t_width = max(log_uniform(rng, 0.024, 0.07) * squeeze, 2.4 * width)
    t_at = min(rng.uniform(0.22, 0.34) * min(rr, 1.5) ** 0.5, 0.55 * rr)
    return [*waves, (t_at, t_width, height * (-1 if rng.random() < (0.8 if wide else 0.2) else 1))]


def _rhythm(rng: np.random.Generator, rr: float) -> tuple[np.ndarray, np.ndarray]:
    """Beat times, and which of them are ventricular."""
    scatter = rng.choice([0.0, 0.02, 0.04, 0.2], p=[0.15, 0.4, 0.3, 0.15])
    ectopy = rng.choice([0.0, 0.1, 0.5], p=[0.6, 0.3, 0.1]) * (rr > 0.45)
    run_from = rng.uniform(5, 35) if rng.random() < 0.3 else np.inf
    run_to, run_rr, run_wide = run_from + rng.uniform(2, 20), rng.uniform(0.24, 0.55), rng.random() < 0.7
    times, wide = [rng.uniform(0, rr)], [False]
    while times[-1] < SECONDS:
        now = times[-1]
        if run_from < now < run_to:
            times, wide = [*times, now + run_rr * rng.uniform(0.97, 1.03)], [*wide, run_wide]
        elif rng.random() < ectopy:
            times, wide = (
                [*times, now + max(rr * rng.uniform(0.5, 0.8), 0.3), now + 2 * rr],
                [*wide, True, False],
            )
        else:
            times, wide = [*times, now + max(rr * np.exp(scatter * rng.normal()), 0.195)], [*wide, False]
    return np.array(times), np.array(wide)


def synthetic_scene(rng: np.random.Generator, capture_fails: bool) -> Scene:
    fs = float(rng.choice([100, 125, 125, 125, 250, 250, 360, 500, 1000]))
    rr = 60 / (log_uniform(rng, 19, 310) if rng.random() < 0.6 else rng.uniform(50, 130))
    times, ventricular = _rhythm(rng, rr)
    arrest = rng.uniform(10, 35) if capture_fails or rng.random() < 0.4 else np.inf
    beating = (times < arrest) | (times > arrest + rng.uniform(3, 40 if capture_fails else 25))
    paced, atria_go_on = (capture_fails or rng.random() < 0.15) and rr > 0.45, rng.random() < 0.5
    breathing = 1 + rng.uniform(0, 0.2) * np.sin(rng.uniform(1, 2) * times)
    channels, signals = [], []
    for _ in range(rng.choice([1, 1, 2])):
        x, sinus = np.zeros(int(SECONDS * fs)), ~ventricular
        usual = _complex(rng, rr, paced or (rng.random() < 0.15 and rr > 0.3))
        add_waves(x, fs, times, usual, breathing * (beating & sinus))
        odd_size = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 4)
        add_waves(
            x, fs, times, _complex(rng, min(rr, 0.6), True), odd_size * breathing * (beating & ventricular)
        )
        squeeze = min(1.0, rr / 0.6)
        p_wave = (
            -rng.uniform(0.13, 0.22) * squeeze,
            rng.uniform(0.018, 0.03),
            rng.uniform(0, 0.25) * squeeze,
        )
        add_waves(x, fs, times, [p_wave], 1.0 * (sinus & (beating | atria_go_on)))
        if paced:
            height = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 8)
            offsets = [-rng.uniform(0.03, 0.11), -rng.uniform(0.2, 0.28)][: rng.integers(1, 3)]
            for offset in offsets:
                add_spikes(x, fs, times, spike(rng, offset, height, fs), 1.0 * sinus)
        x += rng.choice([0, 1, 1, 1]) * log_uniform(rng, 0.002, 0.07) * rng.normal(size=len(x))
        channels.append(Channel("ECG", fs, "mV"))
        signals.append(x * rng.choice([1, 1, -1]))
    kinds: tuple[Kind, ...] = ("bp", "ppg")
    for kind in kinds:
        if rng.random() < 0.3:
            channels.append(Channel(kind, fs, kind=kind))
            signals.append(_blood_wave(rng, fs, rr, times, beating, kind == "ppg"))
    if len(channels) > 1 and channels[-1].kind != "ecg" and rng.random() < 0.15:
        channels, signals = channels[-1:], signals[-1:]
    return Scene("synthetic", channels, signals, times[beating & (times < SECONDS)])


def synthetic_blood(rng: np.random.Generator) -> Scene:
    """A pressure or pleth alone, whose `beats` are the R waves before its waves."""
    fs, rr = float(rng.choice([50, 62.5, 125, 250])), 60 / log_uniform(rng, 19, 310)
    times, arrest = _rhythm(rng, rr)[0], rng.uniform(10, 80)
    beating = (times < arrest) & (times < SECONDS)
    wave = _blood_wave(rng, fs, rr, times, beating, rng.random() < 0.5)
    return Scene("synthetic", [Channel("bp", fs, kind="bp")], [wave], times[beating])


def synthetic_stroke_volume(rng: np.random.Generator) -> Scene:
    """An ECG, and a clean flow whose later lobes a matched filter can take for beats."""
    fs, rr = 250.0, 60 / log_uniform(rng, 40, 140)
    times, ecg, flow = _rhythm(rng, rr)[0], np.zeros(int(SECONDS * fs)), np.zeros(int(SECONDS * fs))
    times = times[times < SECONDS]
    add_waves(ecg, fs, times, _complex(rng, rr, False), np.ones(len(times)))
    lobes = [(rng.uniform(0.1, 0.28), rng.uniform(0.03, 0.08), 1.0)]
    lobes += [(rng.uniform(0.3, 0.7), rng.uniform(0.02, 0.1), rng.uniform(-0.5, 0.5)) for _ in range(2)]
    add_waves(flow, fs, times, lobes, rng.uniform(0.85, 1.15, len(times)))
    signals = [x + log_uniform(rng, 0.003, 0.06) * rng.normal(size=len(x)) for x in (ecg, flow)]
    return Scene("synthetic", [Channel("ECG", fs), Channel("SV", fs)], signals, times)


def _blood_wave(
    rng: np.random.Generator, fs: float, rr: float, times: np.ndarray, beating: np.ndarray, smooth: bool
) -> np.ndarray:
    squeeze = min(1.0, rr / 0.7) ** 0.7
    width = (rng.uniform(0.06, 0.1) if smooth else rng.uniform(0.035, 0.08)) * squeeze
    peak = (rng.uniform(0.2, 0.6) if smooth else rng.uniform(0.1, 0.32)) + width
    dicrotic = (peak + rng.uniform(0.2, 0.3) * squeeze, 1.3 * width, rng.uniform(0, 0.55))
    filling = np.clip(np.diff(times, prepend=times[0] - rr) / min(rr, 0.8) * 1.6 - 0.6, 0.05, 1.2)
    x = np.zeros(int(SECONDS * fs))
    runoff = (peak + 0.2 * squeeze, 0.15 * squeeze, rng.uniform(0, 0.4))
    add_waves(x, fs, times, [(peak, width, 1.0), dicrotic, runoff], filling * beating)
    return 80 + 40 * (x + rng.choice([0, 1, 1]) * log_uniform(rng, 0.002, 0.03) * rng.normal(size=len(x)))
