"""The command line."""

import mne
import pytest
from helpers import lagged

import mne_hyperscan as hs
from mne_hyperscan.cli import main


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / name / "same_raw.fif" for name in "ab"]
    for raw, path in zip(lagged()[0], paths, strict=True):
        path.parent.mkdir()
        raw.save(path)
    return [str(path) for path in paths]


def test_demo(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), "--quiet"]) == 0
    assert "100% of the lags are within 100 ms" in capsys.readouterr().out
    assert "Who leads" in (tmp_path / "report.html").read_text(encoding="utf-8")
    patterns = [mne.read_evokeds(path)[0] for path in tmp_path.glob("*-ave.fif")]
    assert [pattern.data.shape for pattern in patterns] == [(306, 2)] * 2


def test_run_passes_options_and_keeps_earlier_output(files, tmp_path, capsys):
    out = tmp_path / "out"
    options = "--picks Fp1,FC1 Pz --fmin 8 --fmax 30 --max-lag 0.5 --cv none"
    command = ["run", "nlcca", *files, "--out", str(out), *options.split()]
    assert main(command) == 0
    assert "3 eeg" in capsys.readouterr().out
    assert "max_lag=0.5" in (out / "report.html").read_text(encoding="utf-8")
    assert len(list(out.glob("*-ave.fif"))) == 2
    assert hs.read_result(out / "result-hs.h5").params["max_lag"] == 0.5
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--max-lag", "1"], "cca does not take max_lag"),
        (["--picks", "grad"], "no good channel in recording 1 (same_raw.fif)"),
        (["missing.fif"], "missing.fif does not exist"),
    ],
)
def test_user_errors_take_one_line(files, tmp_path, capsys, options, message):
    assert main(["run", "cca", *files, *options, "--out", str(tmp_path / "out")]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_real_dyad(data, tmp_path, capsys):
    files = [str(data / "dyad_eeg" / f"S{k}-epo.fif") for k in (1, 2)]
    assert main(["run", "cca", *files, "--out", str(tmp_path)]) == 0
    assert "25 paired epochs" in capsys.readouterr().out
    assert "25 paired epochs" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_permutations(files, tmp_path):
    options = ["--n-permutations", "9", "--n-jobs", "1", "--rng", "0", "--cv", "none"]
    assert main(["run", "nlcca", *files, "--out", str(tmp_path), *options]) == 0
    assert hs.read_result(tmp_path / "result-hs.h5").p_values == [0.1]
    assert "9 shift surrogates" in (tmp_path / "report.html").read_text("utf-8")
