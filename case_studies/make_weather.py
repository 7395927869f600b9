"""Generate the solar plant's default weather: eight synthetic days of August in Karlsruhe.

Needs `pip install pvlib`. Irradiance is pvlib's clear sky, dimmed by a factor for each day; the
temperature is a daily wave. Neither is a measurement, and the fields' orientations are our choice.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

TARGET = Path(__file__).parents[1] / "models" / "solar" / "weather.csv"
# Tilt and azimuth in degrees. Facing due south, the fields heat the store too late for the load.
FIELDS = {"I_fpsc": (30.0, 140.0), "I_vtsc": (45.0, 125.0)}
CLEARNESS = [0.95, 0.9, 0.85, 0.8, 0.9, 0.95, 0.85, 0.9, 0.9]
MEAN_TEMPERATURE = [20.0, 20.5, 21.0, 20.0, 19.5, 20.5, 21.0, 20.5, 20.0]  # at each midnight


def weather() -> pd.DataFrame:
    site = pvlib.location.Location(49.01, 8.40, tz="Europe/Berlin", altitude=115)
    times = pd.date_range("2010-08-19", periods=8 * 24 + 1, freq="h", tz=site.tz, name="time")
    hours = np.arange(len(times))
    sun, sky = site.get_solarposition(times), site.get_clearsky(times)
    mean = np.interp(hours / 24, range(len(MEAN_TEMPERATURE)), MEAN_TEMPERATURE)
    table = pd.DataFrame({"T_amb": mean + 6.5 * np.cos((hours - 16.5) * np.pi / 12)}, index=times)
    for name, (tilt, azimuth) in FIELDS.items():
        on_field = pvlib.irradiance.get_total_irradiance(
            tilt,
            azimuth,
            sun["apparent_zenith"],
            sun["azimuth"],
            sky["dni"],
            sky["ghi"],
            sky["dhi"],
        )
        table[name] = on_field["poa_global"].fillna(0.0) * np.take(CLEARNESS, hours // 24)
    return table.round(1)


if __name__ == "__main__":
    weather().to_csv(TARGET)
