import http.server
import json
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsemucb as fs
import reference
from fastsemucb._counts.covid import read_covid
from fastsemucb._counts.replay import sample_density
from worlds import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:The graph predicts no better")

FIGURES = {
    f"{name}.png" for name in ("cases", "predictions", "selections", "contribution", "error")
}
PAPER = {"Lombardia", "Emilia-Romagna", "Lazio", "Veneto", "Piemonte", "Liguria"}


@pytest.fixture
def counts():
    return fs.read_counts(EXAMPLES / "counts.csv")


def wide(table, column):
    return table.pivot(index="date", columns="unit", values=column)


def test_replay_follows_the_procedure(counts):
    counts.iloc[40, 0] = -50
    result = fs.replay(counts, s=2, grid=[0.01, 1, 100], seeds=3)
    tables = result.tables
    y, played = wide(tables["cases"], "cases"), wide(tables["selections"], "selected")
    assert result.negatives == 1 and len(y) == 60
    np.testing.assert_allclose(y.iloc[12], counts.iloc[36:43].clip(lower=0).mean())
    assert set(result.selected) == set(played.iloc[6:].sum().nlargest(2).index)
    assert tables["frequency"]["share"].sum() == pytest.approx(2)

    z = (wide(tables["cases"], "reward") * played).to_numpy()
    expected = reference.fit(y.to_numpy(), z, result.lam, "dtv", "cyclic")
    edges = tables["edges"].pivot(index="effect", columns="cause", values="weight")
    np.testing.assert_allclose(
        edges.reindex(index=y.columns, columns=y.columns).fillna(0), expected, atol=1e-8
    )

    predictions, errors = tables["predictions"], tables["validation"].set_index("lam")["error"]
    assert (y.index.get_indexer(predictions["date"].unique()) // 11).tolist() == [0, 1, 2, 3, 4]
    error = (predictions["recorded"] - predictions["predicted"]).abs().mean()
    assert result.lam == errors.idxmin()
    assert [errors.min(), tables["error"]["error"].iloc[-1]] == pytest.approx([error, error])


def test_a_held_out_day_does_not_inform_its_own_prediction(counts):
    before = fs.replay(counts, smooth=1, lam=1).tables["predictions"]
    counts.loc[before["date"].iloc[-1]] *= 10
    after = fs.replay(counts, smooth=1, lam=1).tables["predictions"]
    assert after["predicted"].equals(before["predicted"]) and not after["recorded"].equals(
        before["recorded"]
    )


def test_rewards_come_from_the_kernel_density():
    rng = np.random.default_rng(0)
    data = np.column_stack([rng.gamma(2, 10, 45) + 50, np.zeros(45), rng.random(45) ** 8])
    draws = sample_density(data, 50_000, rng)
    assert (
        stats.ks_2samp(draws[:, 0], stats.gaussian_kde(data[:, 0]).resample(50_000, 1)[0]).pvalue
        > 0.01
    )
    assert not draws[:, 1].any() and draws[:, 2].min() == 0


def test_the_command_writes_figures_and_tables(cli):
    words = ("replay", EXAMPLES / "counts.csv", "--s", 2, "--out", "out", "--json")
    result = json.loads(cli(*words).stdout)
    assert (
        len(result["selected"]) == 2
        and result["lam"] in pd.read_csv("out/validation.csv")["lam"].tolist()
    )
    assert FIGURES | {"frequency.csv"} <= set(os.listdir("out"))


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda c: c.drop(c.index[50]), {}, "'Airport' on 2024-02-20 is missing"),
        (lambda c: c, {"study": ("2024-03-01", "2024-05-01")}, "not inside the table"),
        (lambda c: c, {"study": ("2024-03-01", "2024-03-04")}, "Lengthen --study"),
        (lambda c: c, {"study": ("1 March", "2024-03-04")}, "two dates like"),
        (lambda c: c.reset_index(), {}, "dates by units"),
    ],
)
def test_bad_windows(counts, edit, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.replay(edit(counts), **options)


def test_the_italian_study(cli, italy, monkeypatch):
    path = italy / "dpc-covid19-ita-regioni.csv"
    result = json.loads(cli("covid", path, "--lam", 10, "--out", "out", "--json").stdout)
    # The figures of these regions have now been drawn once.
    monkeypatch.setattr(fs.plots, "save", lambda figure, path: None)
    assert len(PAPER & set(result["selected"])) >= 5 and "CC BY 4.0" in result["source"]
    assert len(pd.read_csv("out/cases.csv")) == 66 * 21
    columns = ("--unit-column", "denominazione_regione", "--count-column", "nuovi_positivi")
    window = ("--calibration", "2020-06-01", "2020-07-15", "--study", "2020-10-01", "2020-12-31")
    assert "Lombardia" in cli("replay", path, *columns, *window, "--lam", 10).stdout
    assert read_covid(italy / "daily").notna().to_numpy().sum() == 6 * 21


def regional_file(days):
    """Made-up counts in the publisher's layout, with an older spelling on the first day."""
    rng, lines = np.random.default_rng(0), ["data,denominazione_regione,nuovi_positivi,note"]
    for k, day in enumerate(days):
        for name in ("Lazio", "Emilia-Romagna" if k else "Emilia Romagna", "Umbria", "Veneto"):
            lines.append(f"{day:%Y-%m-%d}T17:00:00,{name},{rng.poisson(30)},")
    return "\n".join(lines).encode()


def test_a_folder_of_daily_files():
    Path("daily").mkdir()
    for name, days in (
        ("20200301", ["2020-03-01"]),
        ("20200302", ["2020-03-02"]),
        ("latest", ["2020-03-02"]),
    ):
        Path(f"daily/dpc-covid19-ita-regioni-{name}.csv").write_bytes(
            regional_file(pd.to_datetime(days))
        )
    counts = read_covid(Path("daily"))
    assert (
        counts.shape == (2, 4)
        and "Emilia-Romagna" in counts
        and "latest" in counts.attrs["notes"][0]
    )


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setattr(
        "fastsemucb._counts.covid.cached_path", lambda: tmp_path / "cache/regioni.csv"
    )
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    body, requests = regional_file(pd.date_range("2020-04-01", "2020-10-31")), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            sent = {"/whole": body, "/page": b"<html>Sign in</html>"}.get(self.path, body[:-2000])
            self.send_response(404 if self.path == "/gone" else 200)
            if self.path != "/unsized":
                self.send_header("Content-Length", str(len(body if self.path == "/cut" else sent)))
            self.end_headers()
            self.wfile.write(sent)

        def log_message(self, *args):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}", requests
        httpd.shutdown()


def test_a_download_is_cached(cli, server, unsaved_figures):
    address, requests = server
    for _ in range(2):
        assert (
            "Protezione Civile"
            in cli("covid", "--download", "--url", f"{address}/whole", "--lam", 1).stdout
        )
    assert requests == ["/whole"] and os.listdir("cache") == ["regioni.csv"]


@pytest.mark.parametrize("name", ["cut", "unsized", "gone", "page"])
def test_a_failed_download_leaves_nothing(cli, server, name):
    message = cli("covid", "--download", "--url", f"{server[0]}/{name}", code=2).stderr
    assert "Nothing was kept" in message and os.listdir("cache") == []
