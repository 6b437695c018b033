"""XDF files: some written here from known signals and clocks, and three real ones."""

import struct

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan.cli import main

pyxdf = pytest.importorskip("pyxdf")

START = 5000.0  # on the recording computer's clock


def stream(name, stamps, values, kind="EEG", rate=100, desc="", offset=0.0, **header):
    """Describe a stream from a computer whose clock is ``offset`` seconds behind."""
    is_text = len(values) > 0 and isinstance(values[0], str)
    values = np.array(values, object if is_text else "<f8")
    values = values[:, None] if values.ndim == 1 else values
    fields = {
        "name": name,
        "type": kind,
        "channel_count": values.shape[1],
        "nominal_srate": rate,
        "channel_format": "string" if is_text else "double64",
        "desc": desc,
        **header,
    }
    return fields, START + np.asarray(stamps, float) - (offset or 0), values, offset


def write(path, *streams):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def sample(stamp, row):
        if row.dtype != object:
            return struct.pack("<Bd", 8, stamp) + row.tobytes()
        text = row[0].encode()
        return struct.pack("<BdBB", 8, stamp, 1, len(text)) + text

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (fields, stamps, values, offset) in enumerate(streams, 1):
        key = struct.pack("<I", number)
        xml = "".join(f"<{tag}>{text}</{tag}>" for tag, text in fields.items())
        parts.append(chunk(2, key + f"<info>{xml}</info>".encode()))
        if offset is not None:
            parts.append(chunk(4, key + struct.pack("<dd", START - offset, offset)))
        for k in range(0, len(stamps), 500):
            rows = list(map(sample, stamps[k : k + 500], values[k : k + 500]))
            parts.append(
                chunk(3, key + struct.pack("<BI", 4, len(rows)) + b"".join(rows))
            )
    path.write_bytes(b"".join(parts))
    return path


@pytest.fixture
def xdf(tmp_path):
    return lambda *streams: write(tmp_path / "study.xdf", *streams)


def wave(times):
    return np.sin(2 * np.pi * 7.3 * times) + np.cos(2 * np.pi * 1.1 * times)


def regular(name, duration=10, **keywords):
    times = np.arange(duration * 100) / 100
    return stream(name, times, wave(times), **keywords)


def spans(raw, text="BAD_gap"):
    own = raw.annotations[raw.annotations.description == text]
    return np.c_[own.onset, own.onset + own.duration]


def channels(*entries):
    tags = [
        "".join(f"<{tag}>{text}</{tag}>" for tag, text in entry.items())
        for entry in entries
    ]
    return "".join(f"<channel>{each}</channel>" for each in tags)


@pytest.mark.filterwarnings("ignore:C. is flagged")
def test_people_come_out_on_one_clock(xdf):
    rng = np.random.default_rng(0)
    a, b = np.arange(6000) / 100.2, 0.737 + np.arange(8000) / 127.9
    a_stamps = a + rng.normal(0, 0.002, len(a))
    raws = hs.read_xdf(
        xdf(
            stream("B", b, wave(b), rate=128, offset=-321.5),
            stream("A", a_stamps, wave(a), offset=77.25),
            stream(
                "Cues", [0.1, 3, 40.5], ["early", "go", "stop"], "Markers", 0, "", 9
            ),
            regular("Motion", kind="Accelerometer"),
        )
    )
    assert list(raws) == ["A", "B"]
    for raw in raws.values():
        assert raw.info["sfreq"] == 128
        assert abs(raw.times[-1] - (a[-1] - b[0])) < 1.1 / 128
        assert_allclose(
            raw.get_data()[0, 9:-9], wave(b[0] + raw.times)[9:-9], atol=0.01
        )
        assert list(raw.annotations.description) == ["go", "stop"]
        assert_allclose(raw.annotations.onset, [3 - b[0], 40.5 - b[0]], atol=1e-5)
    assert raws["A"].n_times == raws["B"].n_times
    assert hs.cca(raws).cv_correlations[0] > 0.999


def delivered(kind, times, rng):
    """Stamp samples as various devices do, without an average delay."""
    ends = times[11::12].repeat(12)
    waits = rng.exponential(0.005, len(times) // 12).repeat(12) - 0.005
    return {
        "exact": times,
        "jitter": times + rng.normal(0, 0.002, len(times)),
        "packets": ends + waits - np.mean(ends - times),
        "counted back": times + waits,
        "stall": np.where((times > 20) & (times < 24), 24, times),
        "stray": np.where(np.arange(len(times)) == 5000, -START, times),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["exact", "jitter", "packets", "counted back", "stall", "stray"]
)
def test_lost_samples_are_gaps_and_late_ones_are_not(xdf, kind):
    times = np.arange(12 * 1250) / 250.1
    stamps = delivered(kind, times, np.random.default_rng(1))
    lost = [(2400, 2424), (8400, 8520), (12000, 12996)]
    kept = np.delete(np.arange(len(times)), np.concatenate([range(*s) for s in lost]))
    # The signal is the true time, so the output shows the error of the clock.
    path = xdf(stream("A", stamps[kept], times[kept], rate=250))
    raw = hs.read_xdf(path)["A"]
    assert_allclose(spans(raw), times[np.array(lost)], atol=0.01)
    assert_allclose(raw.get_data()[0], raw.times, atol=0.004)


def test_single_lost_samples_and_frequent_losses(xdf):
    times = np.arange(3000) / 100
    is_kept = np.random.default_rng(2).random(3000) > 0.03
    is_kept[[0, 1, -2, -1]] = True
    path = xdf(stream("A", times[is_kept], wave(times[is_kept])))
    data = hs.read_xdf(path)["A"].get_data(reject_by_annotation="NaN")[0]
    assert_array_equal(np.isfinite(data), is_kept)
    assert_allclose(data[is_kept], wave(times[is_kept]), atol=1e-5)


@pytest.mark.parametrize(("nominal", "true"), [(7.88, 9.13), (100, 87)])
def test_timestamps_outrank_the_nominal_rate(xdf, nominal, true):
    numbers = np.arange(1600)
    last = numbers // 8 * 8 + 7  # the others of a chunk are counted back from it
    stamps = last / true - (last - numbers) / nominal
    path = xdf(stream("A", stamps, numbers / true, rate=nominal))
    with pytest.warns(RuntimeWarning, match=f"'A'.* {true}.*header says {nominal}"):
        raw = hs.read_xdf(path)["A"]
    assert raw.info["sfreq"] == max(nominal, true)
    assert not raw.annotations
    assert_allclose(raw.get_data()[0], raw.times, atol=0.2 / true)


def test_a_wandering_rate_is_followed(xdf):
    times = np.arange(12000) / 100
    times += 0.03 * np.sin(times * 2 * np.pi / 60)
    raw = hs.read_xdf(xdf(stream("A", times, times)))["A"]
    assert not raw.annotations
    assert_allclose(raw.get_data()[0], raw.times, atol=0.003)


def test_a_clock_that_steps_back(xdf):
    times = np.arange(3000) / 100
    raw = hs.read_xdf(xdf(stream("A", times - 0.5 * (times >= 15), wave(times))))["A"]
    assert_allclose(spans(raw), [[14.5, 15]], atol=0.011)
    with pytest.raises(ValueError, match="'A' of study.xdf jump back by 10.0 s"):
        hs.read_xdf(xdf(stream("A", times - 10 * (times >= 15), wave(times))))


def test_downsampling_does_not_alias_or_lose_triggers(xdf):
    times = np.arange(5000) / 500
    pulses = 7.0 * (np.arange(5000) % 1000 == 502)
    values = np.c_[wave(times) + np.sin(2 * np.pi * 90 * times), pulses]
    desc = channels({"name": "Cz"}, {"name": "TRIGGER"})
    path = xdf(stream("A", times, values, rate=500, desc=desc))
    raw = hs.read_xdf(path, sfreq=100)["A"]
    assert_allclose(raw.get_data()[0, 50:-50], wave(raw.times)[50:-50], atol=0.02)
    assert mne.find_events(raw)[:, ::2].tolist() == [
        [k, 7] for k in range(100, 999, 200)
    ]
    assert raw.info["lowpass"] == 40


def test_channel_names_types_and_units(xdf):
    described = channels(
        {"label": "Fz", "type": "EEG", "unit": "microvolts"},
        {"label": "Cz", "unit": "µV"},
        {"label": "Cz", "type": "EOG", "unit": "mV"},
        {"label": "Right AUX", "type": "EEG", "unit": "microvolts"},
        {"label": "X", "type": "Position", "unit": "mm"},
        {"label": "ECG1"},
    )
    optical = channels({"name": "S1_D1 hbo", "type": "HbO", "unit": "uM"})
    times = np.arange(200) / 100
    raws = hs.read_xdf(
        xdf(
            stream(
                "A", times, np.ones((200, 6)), desc=f"<channels>{described}</channels>"
            ),
            stream("B", times, np.ones(200), "NIRS", desc=optical),
            stream("C", times, np.ones((200, 2)), "eeg", desc=channels({"name": "Fz"})),
        )
    )
    assert raws["A"].ch_names == ["Fz", "Cz", "Cz-2", "Right AUX", "X", "ECG1"]
    assert raws["A"].get_channel_types() == ["eeg", "eeg", "eog", "misc", "misc", "ecg"]
    assert_allclose(raws["A"].get_data()[:, 50], [1e-6, 1e-6, 1e-3, 1, 1, 1])
    assert raws["B"].get_channel_types() == ["hbo"]
    assert_allclose(raws["B"].get_data(), 1e-6)
    assert raws["C"].ch_names == ["Ch1", "Ch2"]


def test_values_that_are_not_numbers_do_not_spread(xdf):
    times = np.arange(1000) / 100
    values = np.tile(wave(times), (3, 1)).T
    values[300:310, 0] = values[:, 2] = np.nan
    with pytest.warns(RuntimeWarning, match="Marked Ch3 of the stream 'A' bad"):
        raw = hs.read_xdf(xdf(stream("A", times, values)))["A"]
    assert_allclose(spans(raw, "BAD_nan"), [[3, 3.1]], atol=0.011)
    assert list(raw.annotations.ch_names) == [("Ch1",)]
    assert_allclose(raw.get_data()[0, 310:], wave(times[310:]), atol=1e-6)
    assert_allclose(raw.get_data()[1], wave(times), atol=1e-6)


def test_kinds_of_markers(xdf):
    times = np.arange(1000) / 100
    path = xdf(
        regular("A"),
        stream("Cues", [1, 2], ["go", "go"], "Markers", 0),
        stream("Cues", [1.0004, 2.0004], ["go", "go"], "Markers", 0),
        stream("Codes", [3], [12], "Markers", 0),
        stream("Line", times, 5.0 * ((times >= 4) & (times < 4.1)), "Markers"),
        stream("Quality", times, np.ones((1000, 4)), "Markers"),
    )
    ((name, raw),) = hs.read_xdf(path).items()
    assert name == "A"
    assert list(raw.annotations.description) == ["go", "go", "12", "5"]
    assert_allclose(raw.annotations.onset, [1, 2, 3, 4], atol=1e-5)


def test_choosing_streams(xdf):
    path = xdf(
        regular("Cap", source_id="x"),
        regular("Cap", source_id="y"),
        regular("Cap", source_id="z", duration=0),
        regular("Pulse", kind="ECG"),
    )
    with pytest.warns(RuntimeWarning, match="Left out .* empty"):
        assert list(hs.read_xdf(path)) == ["Cap (x)", "Cap (y)"]
    assert list(hs.read_xdf(path, ["Pulse", 2])) == ["Pulse", "Cap (y)"]
    assert hs.read_xdf(path, "ecg")["Pulse"].get_channel_types() == ["ecg"]
    for wanted, message in [("Hat", "has no stream 'Hat'.*'Pulse'"), (3, "no signal")]:
        with pytest.raises(ValueError, match=message):
            hs.read_xdf(path, wanted)
    with pytest.warns(RuntimeWarning, match="a copy of another"):
        assert len(hs.read_xdf(xdf(regular("Cap"), regular("Cap")))) == 1


def test_doubtful_files_warn_or_raise(xdf, tmp_path):
    with pytest.warns(RuntimeWarning, match="2.99 s of 9.99 s.*end of 'B'"):
        hs.read_xdf(xdf(regular("A"), regular("B", duration=3)))
    with pytest.warns(RuntimeWarning, match="no clock offsets for 'B'"):
        hs.read_xdf(xdf(regular("A"), regular("B", offset=None, hostname="far")))
    with pytest.raises(ValueError, match="share no time: 'A' ends"):
        hs.read_xdf(xdf(regular("A"), stream("B", 50 + np.arange(9) / 100, np.ones(9))))
    path = xdf(regular("A"))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(RuntimeWarning, match="study.xdf: found likely XDF file corr"):
        assert hs.read_xdf(path)["A"].n_times == 500
    path.write_text("something else")
    with pytest.raises(ValueError, match="study.xdf as XDF. pyxdf says: Invalid"):
        hs.read_xdf(path)
    with pytest.raises(FileNotFoundError, match="absent.xdf"):
        hs.read_xdf(tmp_path / "absent.xdf")


@pytest.mark.parametrize("sfreq", [1e12, 1e6, 1e-9, 0, -1, np.nan, "fast"])
def test_absurd_rates_are_refused(xdf, sfreq, monkeypatch):
    monkeypatch.setenv("MNE_HYPERSCAN_MEMORY_GB", "0.1")
    with pytest.raises((ValueError, TypeError, MemoryError), match="sfreq"):
        hs.read_xdf(xdf(regular("A")), sfreq=sfreq)


def test_methods_point_to_read_xdf(xdf):
    path = xdf(regular("A"), regular("B"))
    for insts in (path, [path, path]):
        with pytest.raises((ValueError, TypeError), match="read_xdf"):
            hs.cca(insts)


@pytest.mark.filterwarnings("ignore:C. is flagged")
def test_command_line(xdf, tmp_path, capsys):
    path, out = xdf(regular("A"), regular("B"), regular("C")), tmp_path / "out"
    command = ["run", "cca", str(path), "--out", str(out), "--quiet", "--streams", "3"]
    assert main(command) == 1
    assert "gives one stream" in capsys.readouterr().err
    assert main([*command, "A", "--sfreq", "50"]) == 0
    result = hs.read_result(out / "result-hs.h5")
    assert (result.names, result.sfreq) == (["C", "A"], 50)


def test_four_real_headsets(data):
    path = data / "xdf" / "muse_4headsets_36s.xdf"
    raws = hs.read_xdf(path)
    found, _ = pyxdf.load_xdf(path, [{"type": "EEG"}])
    start = max(each["time_stamps"][0] for each in found)
    stop = min(each["time_stamps"][-1] for each in found)
    assert len(raws) == len(found) == 4
    for each in found:
        raw = raws[each["info"]["name"][0]]
        assert (raw.info["sfreq"], len(raw.annotations)) == (256, 0)
        assert abs(raw.times[-1] - (stop - start)) < 1.1 / 256
        line = np.interp(
            start + raw.times, each["time_stamps"], each["time_series"][:, 0]
        )
        assert np.corrcoef(line, raw.get_data()[0])[0, 1] > 0.97


def test_real_clock_reset(data):
    path = data / "xdf" / "clock_resets.xdf"
    with pytest.warns(RuntimeWarning, match="93.0.*header says 100"):
        raw = hs.read_xdf(path)["BioSemi"]
    (markers, eeg), _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    stamps = eeg["time_stamps"] - eeg["time_stamps"][0]
    assert abs(raw.times[-1] - stamps[-1]) < 0.03
    gaps = spans(raw)
    assert_allclose(gaps[np.argmax(np.diff(gaps))], stamps[12875:12877], atol=0.05)
    assert np.diff(gaps).sum() < stamps[12876] - stamps[12875] + 1
    own = raw.annotations[raw.annotations.description != "BAD_gap"]
    assert list(own.description) == [row[0] for row in markers["time_series"]]
    assert_allclose(
        own.onset, markers["time_stamps"] - eeg["time_stamps"][0], atol=0.01
    )


def test_real_empty_streams(data):
    (raw,) = hs.read_xdf(data / "xdf" / "empty_streams.xdf").values()
    assert_allclose(raw.get_data()[0], np.arange(10), atol=1e-3)
