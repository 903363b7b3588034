"""Runs the study that a configuration file names, and writes its table and plot."""

import argparse
import importlib
import tempfile
import tomllib
from pathlib import Path

import msgspec

from experiments.studies.inputs import Markets
from experiments.studies.output import markdown

STUDIES = ("strategies", "kappa", "strikes", "skew", "models", "amortizers", "hedging", "solvers", "grid_error")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.studies", description=__doc__)
    parser.add_argument("config", type=Path, help="a file such as configs/kappa.toml")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "out", help="the folder to write to")
    arguments = parser.parse_args()
    try:
        given = tomllib.loads(arguments.config.read_text(encoding="utf-8"))
        if (name := given.pop("study", None)) not in STUDIES:
            parser.error(f"{arguments.config}: study must be one of {', '.join(STUDIES)}")
        study = importlib.import_module(f"experiments.studies.{name}")
        settings = msgspec.convert(given, study.Study)
    except (OSError, tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        parser.error(f"{arguments.config}: {error}")

    with tempfile.TemporaryDirectory() as folder:
        table, chart = study.run(settings, Markets(Path(folder)))
    text = f"{study.__doc__.strip()}\n\nThe market is made up.\n\n{markdown(table)}\n"
    arguments.out.mkdir(parents=True, exist_ok=True)
    stem = arguments.out / arguments.config.stem
    table.write_csv(f"{stem}.csv")
    Path(f"{stem}.md").write_text(text, encoding="utf-8")
    chart.savefig(f"{stem}.png", dpi=110)
    print(f"{text}\nWrote {stem}.csv, .md and .png")


if __name__ == "__main__":
    main()
