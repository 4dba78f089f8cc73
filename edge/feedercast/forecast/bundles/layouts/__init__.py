"""How a frame becomes a network's tensors, and its output becomes kW. A manifest holds one layout.

Every layout has:

- `kind`, which names it in the manifest;
- `lookback` and `leads`, the slots that it reads before an origin and forecasts from it;
- `batch`, the number of examples that the exported network takes at once;
- `predict(run, frame, origins, leads)`, which gives kW as (origins, leads, quantiles), leads counting from 1.
  The peak layout has `opinion(run, days)` in its place.
"""

from typing import Annotated

from pydantic import Field

from feedercast.forecast.bundles.layouts.hours import HoursLayout
from feedercast.forecast.bundles.layouts.own import OwnLayout
from feedercast.forecast.bundles.layouts.peak import PeakLayout
from feedercast.forecast.bundles.layouts.rows import RowLayout
from feedercast.forecast.bundles.layouts.window import DayLayout, WindowLayout

LoadLayout = HoursLayout | RowLayout | WindowLayout | DayLayout | OwnLayout
Layout = Annotated[LoadLayout | PeakLayout, Field(discriminator="kind")]
