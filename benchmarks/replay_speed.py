"""Times `replay --no-forecast` beside a plain pandas script, as whole processes, on the same simulated file.

    python -m benchmarks.replay_speed [READINGS] [--peer CHECKOUT [--station FOLDER]]

With `--peer` it times replay beside that of another checkout instead, which must run on the packages installed here.
`--station` adds a replay with forecasts, of the `hourly.csv` and `ruinwatch.toml` in that folder.
"""

import argparse
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

_STATIONS = 5
_ROUNDS = 3
_ROUNDS_BESIDE_A_CHECKOUT = 7
_CHECKOUT = Path(__file__).parents[1]
_WEATHER = {  # mean, daily swing, noise
    "air_temperature": (12, 8, 0.3),
    "soil_temperature": (14, 3, 0.1),
    "relative_humidity": (50, -15, 1),
    "wind_speed": (4, 1, 0.4),
    "pressure": (870, 2, 0.2),
}


class Cost(NamedTuple):
    cpu: float
    wall: float
    peak_bytes: int
    disk_bytes: int


def simulate(path: Path, readings: int) -> None:
    """A row a minute from each station. One row in 200 comes twice, and one reading in 1,000 has a bit flipped."""
    import numpy as np
    import pandas as pd

    random, minutes = np.random.default_rng(0), readings // len(_WEATHER) // _STATIONS
    for start in range(0, minutes, 50_000):
        minute = np.arange(start, min(start + 50_000, minutes)).repeat(_STATIONS)
        frame = pd.DataFrame({"time": np.datetime64("2020-01-01T00:00:00") + 60 * minute})
        frame["station"] = [f"wall-{number}" for number in range(_STATIONS)] * (len(minute) // _STATIONS)
        for name, (mean, swing, noise) in _WEATHER.items():
            values = mean + swing * np.sin(minute / 1440 * 2 * np.pi) + random.normal(0, noise, len(minute))
            frame[name] = np.round(values + 25.6 * (random.random(len(minute)) < 0.001), 1)
        frame = pd.concat([frame, frame.sample(frac=0.005, random_state=0)]).sort_index()
        frame.to_csv(path, mode="a", header=not start, index=False)


def plain_pandas(path: Path, folder: Path) -> None:
    import pandas as pd

    wide = pd.read_csv(path, parse_dates=["time"]).drop_duplicates(["station", "time"]).sort_values("time")
    folder.mkdir()
    with sqlite3.connect(folder / "plain.db") as database:
        for station, rows in wide.groupby("station"):
            for sensor, values in rows.set_index("time")[list(_WEATHER)].items():
                low, high = values.quantile([0.25, 0.75])
                good = values.between(low - 1.5 * (high - low), high + 1.5 * (high - low))
                readings = pd.DataFrame({"value": values, "flag": good.map({True: "good", False: "spike"})})
                hours = values.where(good).interpolate(limit=180).resample("1h").agg(["mean", "min", "max", "count"])
                for name, table in (("readings", readings), ("hours", hours)):
                    seconds = table.index.to_numpy().astype("datetime64[s]").astype("int64")
                    table = table.assign(station=station, sensor=sensor, time=seconds)
                    table.to_sql(name, database, if_exists="append", index=False)
        for name in ("readings", "hours"):
            database.execute(f"CREATE UNIQUE INDEX {name}_key ON {name} (station, sensor, time)")


def measured(arguments: list[str], output: Path, checkout: Path = _CHECKOUT) -> Cost:
    """Runs Python in a checkout's folder, so that `-m` finds that checkout's code."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=checkout, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed")
    disk = sum(file.stat().st_size for file in output.rglob("*") if file.is_file())
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss * 1024, disk)


def main(readings: int) -> None:
    """The work is all in child processes, so that this one's memory is not counted as theirs."""
    with TemporaryDirectory() as scratch:
        folder, me = Path(scratch), ["-m", "benchmarks.replay_speed"]
        (folder / "empty.toml").touch()

        def run(side: str, count: int, turn: int) -> Cost:
            path, output = folder / f"{count}.csv", folder / f"{side}-{count}-{turn}"
            if not path.exists():
                measured([*me, "simulate", str(path), str(count)], output)
            if side == "pandas":
                return measured([*me, "pandas", str(path), str(output)], output)
            options = ["--no-forecast", "--data-dir", str(output), "--config", str(folder / "empty.toml")]
            return measured(["-m", "ruinwatch", "replay", str(path), *options], output)

        rounds = [[run(side, readings, turn) for side in ("pandas", "ruinwatch")] for turn in range(_ROUNDS)]
        plain, base = (sorted(costs)[_ROUNDS // 2] for costs in zip(*rounds, strict=True))
        tenfold = run("ruinwatch", 10 * readings, 0)
    print(f"{'':10} {'readings':>11} {'CPU s':>7} {'wall s':>7} {'peak MB':>8} {'bytes a reading':>16}")
    for side, count, cost in (("pandas", readings, plain), ("ruinwatch", readings, base), ("", 10 * readings, tenfold)):
        sizes = f"{cost.peak_bytes / 1e6:8.0f} {cost.disk_bytes / count:16.1f}"
        print(f"{side:10} {count:11,} {cost.cpu:7.1f} {cost.wall:7.1f} {sizes}")
    print(f"Beside pandas: {base.cpu / plain.cpu:.2f} of its CPU time, {base.wall / plain.wall:.2f} of its wall time")
    print(
        f"Ten times the readings: {tenfold.cpu / base.cpu:.1f} times the CPU, {tenfold.wall / base.wall:.1f} the wall"
    )


def beside_checkout(peer: Path, readings: int, station: Path | None) -> None:
    """Prints the median cost of both checkouts' replays, which take turns. The first, which compiles, is left out."""
    if not (peer / "ruinwatch" / "__main__.py").exists():
        raise SystemExit(f"{peer} is no checkout of Ruinwatch")
    with TemporaryDirectory() as scratch:
        path, empty, output = (Path(scratch, name) for name in ("simulated.csv", "empty.toml", "data"))
        empty.touch()
        measured(["-m", "benchmarks.replay_speed", "simulate", str(path), str(readings)], output)
        loads = {f"{readings:,} simulated readings, no forecasts": [path, "--no-forecast", "--config", empty]}
        if station:
            loads[f"{station.name}, with forecasts"] = [station / "hourly.csv", "--config", station / "ruinwatch.toml"]

        def run(options: list[Path | str], checkout: Path) -> Cost:
            shutil.rmtree(output, ignore_errors=True)
            return measured(
                ["-m", "ruinwatch", "replay", *map(str, options), "--data-dir", str(output)], output, checkout
            )

        for name, options in loads.items():
            _, *turns = [(run(options, peer), run(options, _CHECKOUT)) for _ in range(1 + _ROUNDS_BESIDE_A_CHECKOUT)]
            print(name)
            for side, costs in zip(("the peer", "this checkout"), zip(*turns, strict=True), strict=True):
                cpu, peak = median(cost.cpu for cost in costs), median(cost.peak_bytes for cost in costs)
                print(f"  {side:14} {cpu:5.1f} CPU s {peak / 1e6:5.0f} MB")
            ratios = [own.cpu / theirs.cpu for theirs, own in turns]
            print(f"  {median(ratios):.2f} of the peer's CPU time ({min(ratios):.2f} to {max(ratios):.2f})")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["simulate", path, count]:
            simulate(Path(path), int(count))
        case ["pandas", path, output]:
            plain_pandas(Path(path), Path(output))
        case _:
            parser = argparse.ArgumentParser()
            parser.add_argument("readings", nargs="?", type=int, default=2_000_000)
            parser.add_argument("--peer", type=Path, metavar="CHECKOUT")
            parser.add_argument("--station", type=Path, metavar="FOLDER")
            given = parser.parse_args()
            if given.peer:
                beside_checkout(given.peer.resolve(), given.readings, given.station and given.station.resolve())
            else:
                main(given.readings)
