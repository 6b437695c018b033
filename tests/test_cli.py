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
        (["--sfreq", "50"], "--sfreq needs an XDF file"),
        (["missing.fif"], "missing.fif does not exist"),
    ],
)
def test_user_errors_take_one_line(files, tmp_path, capsys, options, message):
    assert main(["run", "cca", *files, *options, "--out", str(tmp_path / "out")]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["run", "study"])
def test_help_gives_each_methods_meaning_and_default(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "2000")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert "nlcca: seconds of the recording that share one lag (default: 10.0)" in text
    assert " dkcca, dcca: seconds of the trial that each fit sees" in text
    assert "  low edge of the band-pass, in Hz\n" in text  # the same in all methods


def test_study_writes_its_files_and_resumes(tmp_path, capsys):
    simulation = hs.simulation.simulate_study(4, duration=20, n_channels=6, rng=0)
    table, out = simulation.write(tmp_path), tmp_path / "out"
    options = ["--out", str(out), "--bands", "alpha=8-13", "--n-components", "1"]
    for _ in range(2):
        assert main(["study", "cca", str(table), *options, "--quiet"]) == 0
        assert "scores.csv" in capsys.readouterr().out
    assert "Study: cca" in (out / "report.html").read_text("utf-8")
    assert "alpha" in (out / "scores.csv").read_text("utf-8")
    assert hs.read_result(out / "result-hs.h5").params["n_components"] == 1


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


def test_rng_seeds_the_method_or_is_called_idle(files, tmp_path):
    options = [*files, "--out", str(tmp_path), "--overwrite", "--cv", "none"]
    assert main(["run", "kcca", *options, "--n-features", "20", "--rng", "7"]) == 0
    assert hs.read_result(tmp_path / "result-hs.h5").params["rng"] == 7
    with pytest.warns(RuntimeWarning, match="--(rng|n-jobs) has no effect") as caught:
        assert main(["run", "cca", *options, "--rng", "7", "--n-jobs", "2"]) == 0
    assert len(caught) == 2


def test_overwrite_leaves_one_run_and_spares_other_files(files, tmp_path, capsys):
    out = tmp_path / "out"
    out.mkdir()
    others = {"notes.txt", "recording3-ave.fif.bak"}
    for name in {"recording3-ave.fif", "recording2.nii.gz", "demo.png"} | others:
        (out / name).touch()
    options = ["--out", str(out), "--cv", "none"]
    assert main(["run", "cca", *files, *options]) == 1
    options.append("--overwrite")
    assert main(["run", "cca", *files, str(out / "recording3-ave.fif"), *options]) == 1
    assert "is an input" in capsys.readouterr().err
    assert main(["run", "cca", *files, *options]) == 0
    own = {"report.html", "result-hs.h5", "recording1-ave.fif", "recording2-ave.fif"}
    assert {path.name for path in out.iterdir()} == own | others
