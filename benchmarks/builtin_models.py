"""Fit the built-in models again: python -m benchmarks.builtin_models --data FOLDER"""

from pathlib import Path

import cellgauge
from benchmarks.suites import CELLS, data_parser, fit_cell

FOLDER = Path(__file__).parents[1] / "estimators" / "cellgauge" / "models" / "builtin"


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    for name in CELLS:
        model = fit_cell(data, name)
        cellgauge.save_model(model, FOLDER / f"{name}.json")
        print(f"{name}: voltage residual {1e3 * model.fit.voltage_rmse_v:.1f} mV")


if __name__ == "__main__":
    main()
