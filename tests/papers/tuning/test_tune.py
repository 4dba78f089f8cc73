import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.errors import ConfigError, HistoryError
from feedercast.forecast.bundles.file import load_bundle
from feedercast.series.calendar import DAY, HOUR, Calendar, iso
from feedercast.series.slots import Series
from feedercast_exporter.papers.tuning import search
from feedercast_exporter.papers.tuning.search import Search, tune
from feedercast_exporter.papers.tuning.trial import Fold, Outcome, TrialRunner, folds_of, trial_runner_of
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.settings import Between

UTC = Calendar("UTC", 60)
HOURS = np.arange(24 * 30)
SERIES = Series.of(19_000 * DAY, HOUR, 50 + 20 * np.sin(2 * np.pi * HOURS / 24) + np.random.default_rng(0).random(720))
QUICK = ("--model", "conv", "--set", "lookback_hours=24", "--set", "epochs=3", "--folds", "2")


def feedercast(*arguments):
    return CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture
def history(tmp_path):
    path = tmp_path / "t1.csv"
    path.write_text(
        "time,load\n" + "".join(f"{iso(t)},{kw}\n" for t, kw in zip(SERIES.times.tolist(), SERIES.kw, strict=True))
    )
    return path


@pytest.mark.parametrize(
    ("validation", "days"),
    [("walk-forward", [544, 572, 600]), ("prequential", [300, 450, 600]), ("blocked", [0, 300, 600])],
)
def test_folds_tile_the_end_of_the_history(validation, days):
    folds = folds_of(0, 600 * DAY, validation, 2)
    assert [folds[0].start // DAY, *(fold.end // DAY for fold in folds)] == days
    assert {fold.sees_later for fold in folds} == {validation == "blocked"}


@pytest.mark.parametrize("validation", ["walk-forward", "prequential", "blocked"])
def test_a_fold_never_learns_from_what_it_scores(validation):
    course = trial_runner_of(SERIES, UTC, validation, 2)
    for fold, past, origins in course.folds:
        learnt, scored = past.times[past.age == 0], course.frame.times[origins]
        assert ((scored >= fold.start) & (scored < fold.end)).all()
        assert not ((learnt >= fold.start) & (learnt < (fold.end if validation == "blocked" else np.inf))).any()


def test_a_blocked_fold_hides_the_flows_that_add_up_to_the_load():
    series = Series.of(0, HOUR, np.ones(4), {"bought": np.ones(4)})
    hidden = Fold(HOUR, 3 * HOUR, sees_later=True).to_learn_from(series)
    assert np.isnan(hidden.inputs["bought"]).tolist() == [False, True, True, False]


@pytest.mark.slow
def test_tune_resumes_and_train_takes_what_it_wrote(history, tmp_path):
    output = tmp_path / "odd?name.toml"
    first = feedercast("tune", history, "-o", output, *QUICK, "--trials", 1)
    second = feedercast("tune", history, "-o", output, *QUICK, "--trials", 3)
    assert "trial 1: MAE" in first.stderr
    assert "trial 1:" not in second.stderr
    assert "the best of 3 trials" in second.stdout
    written = tomllib.loads(output.read_text())
    assert (written.pop("model"), written["lookback_hours"]) == ("conv", 24)

    assert (
        feedercast(
            "train", history, "-o", tmp_path / "t1.fcast", "--settings", output, "--set", "epochs=1", "--keep-poor"
        ).exit_code
        == 0
    )
    manifest = load_bundle(tmp_path / "t1.fcast").manifest
    assert (manifest.model, manifest.training.settings) == ("conv", written | {"epochs": 1})


@pytest.mark.slow
def test_a_tiny_budget_still_gives_settings_and_says_that_fits_were_cut(history, tmp_path):
    result = feedercast("tune", history, "-o", tmp_path / "s.toml", "--folds", 1, "--max-minutes", 0.0001)
    assert "the best of 1 trials" in result.stdout
    assert "Fits were cut short" in result.stdout
    assert tomllib.loads((tmp_path / "s.toml").read_text()) == {"model": "default"}


@pytest.fixture
def bowl(monkeypatch):
    """In place of training: an error that is least at a dropout of 0.4, and a clock on which a fit takes a minute."""
    state = SimpleNamespace(fits=[], fail_at=None)

    def outcomes(self, model, settings, seed, fit_seconds):
        for _ in self.folds:
            state.fits.append(settings)
            if len(state.fits) == state.fail_at:
                raise KeyboardInterrupt
            yield Outcome(np.nan if settings.get("kernel") == 7 else 1 + abs(settings.get("dropout", 0.2) - 0.4), False)

    monkeypatch.setattr(TrialRunner, "outcomes", outcomes)
    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=lambda: 60.0 * len(state.fits)))
    return state


def searched(path, series=SERIES, terms=Search("conv", {}), **limits):  # noqa: B008
    return list(tune(series, UTC, terms, path, **{"max_minutes": 1000, **limits}))[-1]


def test_the_search_finds_the_best_value_pruning_poor_trials_and_passing_over_diverged_ones(bowl, tmp_path):
    best = searched(tmp_path / "s", trials=20)
    assert best.settings["dropout"] == pytest.approx(0.4, abs=0.03)
    assert best.own_mae_kw == pytest.approx(1.2)
    assert any(fit.get("kernel") == 7 for fit in bowl.fits)
    assert any(bowl.fits.count(fit) == 1 and fit["kernel"] != 7 for fit in bowl.fits)


def test_the_search_stops_within_a_fit_of_its_budget(bowl, tmp_path):
    searched(tmp_path / "s", max_minutes=4.5)
    assert len(bowl.fits) == 5


def test_an_interrupted_search_ends_as_an_unbroken_one(bowl, tmp_path):
    unbroken = searched(tmp_path / "a", trials=4)
    bowl.fail_at = len(bowl.fits) + 4
    with pytest.raises(KeyboardInterrupt):
        searched(tmp_path / "b", trials=4)
    assert searched(tmp_path / "b", trials=4) == unbroken


def test_a_study_is_not_taken_up_on_other_terms(bowl, tmp_path):
    searched(tmp_path / "s", trials=1)
    with pytest.raises(ConfigError, match="with another history: delete it"):
        searched(tmp_path / "s", SERIES.between(SERIES.start, SERIES.end - DAY))
    with pytest.raises(ConfigError, match="with model conv"):
        searched(tmp_path / "s", terms=Search("gru", {}))


def test_a_search_in_which_all_diverge_says_so(bowl, tmp_path):
    with pytest.raises(HistoryError, match="every trial diverged"):
        searched(tmp_path / "s", terms=Search("conv", {"kernel": 7}), trials=2)


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_model_accepts_all_of_its_search_space(name):
    for setting, span in CATALOGUE[name].space.items():
        for value in (span.low, span.high) if isinstance(span, Between) else span:
            assert getattr(CATALOGUE[name].settings({setting: value}), setting) == value


@pytest.mark.parametrize(
    ("file", "options", "status", "words"),
    [
        (b"", ("--set", "colour=red"), 2, "no setting 'colour': use learning_rate"),
        (b"", ("--set", "epochs"), 2, "write NAME=VALUE"),
        (b"", ("--set", "learning_rate=nan"), 2, "learning_rate cannot be 'nan'"),
        (b'model = "gru"', ("--set", "lookback_hours=745"), 2, "less than or equal to 744"),
        (b'model = "gru"', ("--model", "cnn"), 2, "contradicts"),
        (b'model = "gpt"', (), 1, "there is no model 'gpt'"),
        (b"epochs = 0", (), 1, "s.toml: setting epochs cannot be 0"),
        (b"epochs = true", (), 1, "setting epochs cannot be True"),
        (b"epochs = [1]", (), 1, "'epochs' is not a number"),
        (b"\xff\x00", (), 1, "is not TOML"),
        (b"", ("--known-ahead", "press"), 1, "no further column 'press'"),
        (b"", ("--folds", 9), 1, "30 days are too few for 9 folds"),
        (b"", ("--until", "1999-01-01"), 1, "0.0 days of load"),
        (b"", ("--validation", "blocked", "--folds", 1), 2, "at least 2"),
        (b"# not a database, but long enough to be looked at", ("--study", "s.toml"), 1, "cannot hold a search"),
        (b"", ("--study", "t1.csv"), 2, "must be different files"),
    ],
)
def test_bad_input_is_refused_in_a_line(history, monkeypatch, file, options, status, words):
    monkeypatch.chdir(history.parent)
    history.with_name("s.toml").write_bytes(file)
    result = feedercast("tune", history, "-o", "out.toml", "--settings", "s.toml", *options)
    assert result.exit_code == status
    assert words in result.stderr.splitlines()[-1]
    assert history.with_name("s.toml").read_bytes() == file


def test_models_lists_one_models_settings():
    assert ["kernel", "3", "3,", "5,", "7"] in [
        line.split() for line in feedercast("models", "conv").stdout.splitlines()
    ]


@pytest.mark.slow
def test_a_peak_model_is_tuned_on_the_size_of_each_days_peak(history, tmp_path):
    found = tmp_path / "peak.toml"
    result = feedercast("tune", history, "-o", found, "--model", "peak-lr-gam", "--folds", 2, "--trials", 2)
    assert result.exit_code == 0, result.output
    assert 0 < float(result.stdout.split()[1]) < 1  # the peak varies by less than that, and the load by 40
    assert tomllib.loads(found.read_text())["model"] == "peak-lr-gam"
