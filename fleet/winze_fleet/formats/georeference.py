"""Between latitude and longitude (WGS 84) and a mine grid centred on the site."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from winze_fleet.records.settings.places import Georeference
from winze_shared.arrays import Floats

if TYPE_CHECKING:
    from pyproj import Proj


def to_grid(
    georeference: Georeference, latitudes: ArrayLike, longitudes: ArrayLike
) -> tuple[Floats, Floats]:
    """Return eastings and northings, in metres."""
    return _project(georeference, longitudes, latitudes, inverse=False)


def to_geographic(
    georeference: Georeference, eastings: ArrayLike, northings: ArrayLike
) -> tuple[Floats, Floats]:
    """Return latitudes and longitudes, in degrees."""
    longitudes, latitudes = _project(georeference, eastings, northings, inverse=True)
    return latitudes, longitudes


def centre_of(latitudes: ArrayLike, longitudes: ArrayLike) -> Georeference:
    """Return the mean of places, taken as vectors so that the date line and poles do no harm."""
    up, around = np.radians(latitudes), np.radians(longitudes)
    x, y = np.mean(np.cos(up) * np.cos(around)), np.mean(np.cos(up) * np.sin(around))
    return Georeference(
        latitude=round(math.degrees(math.atan2(np.mean(np.sin(up)), math.hypot(x, y))), 6),
        longitude=round(math.degrees(math.atan2(y, x)), 6),
    )


def grid_azimuth(
    georeference: Georeference, latitude: float, longitude: float, true_azimuth: float
) -> float:
    """Return the azimuth from grid north of a direction measured from true north at a place."""
    geod = _projection(georeference).crs.get_geod()
    assert geod is not None
    ahead_longitude, ahead_latitude, _ = geod.fwd(longitude, latitude, true_azimuth, 1.0)
    east, north = to_grid(georeference, [latitude, ahead_latitude], [longitude, ahead_longitude])
    return round(math.degrees(math.atan2(east[1] - east[0], north[1] - north[0])), 4) % 360


def _project(
    georeference: Georeference, x: ArrayLike, y: ArrayLike, *, inverse: bool
) -> tuple[Floats, Floats]:
    x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    # As lists, because pyproj takes an array of one element for a scalar.
    u, v = _projection(georeference)(x.ravel().tolist(), y.ravel().tolist(), inverse=inverse)
    return np.reshape(u, x.shape), np.reshape(v, x.shape)


@lru_cache(maxsize=8)
def _projection(georeference: Georeference) -> "Proj":
    from pyproj import Proj

    return Proj(
        proj="tmerc", lat_0=georeference.latitude, lon_0=georeference.longitude, k=1, datum="WGS84"
    )
