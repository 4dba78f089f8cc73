"""`[meter.transformer]`: an oil-immersed transformer's nameplate, and its constants by IEC 60076-7."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from feedercast.config.fields import Table

_LARGEST_DISTRIBUTION_KVA = 2500
_LARGEST_MEDIUM_KVA = 100_000
_RATED_AMBIENT_C = 20  # at which the rated load ages the paper at the normal rate
_MOST_LOSS_SHARE = 0.1  # of the rating; the smallest transformers lose 4%


class Thermal(NamedTuple):
    """A transformer's thermal characteristics. The comments give the symbols of IEC 60076-7."""

    top_oil_rise_k: float  # Δθor: over the ambient, at rated load
    hot_spot_gradient_k: float  # Δθhr: over the top oil, at rated load
    oil_minutes: float  # τo
    winding_minutes: float  # τw
    loss_ratio: float  # R: load losses at rated current over no-load losses
    oil_exponent: float  # x
    winding_exponent: float  # y
    k11: float
    k21: float
    k22: float


# The standard's typical values. Each gives a hot spot of 98 °C at rated load and 20 °C.
_DISTRIBUTION = Thermal(55, 23, 180, 4, 5, 0.8, 1.6, 1, 1, 2)
_BY_COOLING = {
    "ONAN": Thermal(52, 26, 210, 10, 6, 0.8, 1.3, 0.5, 2, 2),
    "ONAF": Thermal(52, 26, 150, 7, 6, 0.8, 1.3, 0.5, 2, 2),
    "OF": Thermal(56, 22, 90, 7, 6, 1, 1.3, 1, 1.3, 1),
    "OD": Thermal(49, 29, 90, 7, 6, 1, 2, 1, 1, 1),
}


class Transformer(Table):
    """Only `rated_kva` is needed. What a heat-run test report gives replaces the typical values for the cooling."""

    rated_kva: float = Field(gt=0, le=2e6)
    cooling: Literal["ONAN", "ONAF", "OFAF", "OFWF", "OF", "ODAF", "ODWF", "OD"] = "ONAN"
    load_loss_kw: float | None = Field(None, gt=0)
    no_load_loss_kw: float | None = Field(None, gt=0)
    top_oil_rise_k: float | None = Field(None, ge=10, le=100)
    hot_spot_gradient_k: float | None = Field(None, ge=2, le=60)
    oil_minutes: float | None = Field(None, ge=45, le=720)
    winding_minutes: float | None = Field(None, ge=1, le=20)
    paper: Literal["normal", "upgraded"] = "normal"
    enclosure_k: float = Field(0, ge=0, le=40)  # by which its room or kiosk is warmer than the weather
    ambient_c: float = Field(30, ge=-40, le=60)  # with no weather; the standard's mean for the hottest month
    hot_spot_limit_c: float = Field(120, le=180)  # these two are the standard's for normal cyclic loading
    top_oil_limit_c: float = Field(105, le=140)

    @property
    def thermal(self) -> Thermal:
        """Its characteristics: those that are given, and otherwise those typical of its size and cooling."""
        is_distribution = self.cooling == "ONAN" and self.rated_kva <= _LARGEST_DISTRIBUTION_KVA
        typical = _DISTRIBUTION if is_distribution else _BY_COOLING.get(self.cooling) or _BY_COOLING[self.cooling[:2]]
        given = self.model_dump(include=set(Thermal._fields), exclude_none=True)
        if self.load_loss_kw and self.no_load_loss_kw:
            given["loss_ratio"] = self.load_loss_kw / self.no_load_loss_kw
        return typical._replace(**given)

    @property
    def most_per_unit(self) -> float:
        """The most current in normal cyclic loading, however cold it is, as a multiple of the rated current."""
        return 1.5 if self.rated_kva <= _LARGEST_MEDIUM_KVA else 1.3

    @model_validator(mode="after")
    def _has_possible_losses(self) -> Self:
        if (self.load_loss_kw is None) != (self.no_load_loss_kw is None):
            raise ValueError("only the ratio of load_loss_kw to no_load_loss_kw counts: give both, or neither")
        if self.load_loss_kw and self.no_load_loss_kw:
            if self.no_load_loss_kw >= self.load_loss_kw:
                raise ValueError("no_load_loss_kw is not below load_loss_kw: check that they are not swapped")
            if self.load_loss_kw > _MOST_LOSS_SHARE * self.rated_kva:
                raise ValueError(
                    f"no transformer of {self.rated_kva:g} kVA loses {self.load_loss_kw:g} kW: "
                    "give the losses in kW, not W, and the rating in kVA, not MVA"
                )
        return self

    @model_validator(mode="after")
    def _can_carry_load(self) -> Self:
        thermal = self.thermal
        hot_spot_c = _RATED_AMBIENT_C + thermal.top_oil_rise_k + thermal.hot_spot_gradient_k
        if hot_spot_c > Transformer.model_fields["hot_spot_limit_c"].default:
            raise ValueError(
                f"its hot spot would be {hot_spot_c:g} °C at rated load and {_RATED_AMBIENT_C} °C: top_oil_rise_k is"
                " the rise over the ambient, and hot_spot_gradient_k that over the top oil"
            )
        idle_c = (
            self.ambient_c
            + self.enclosure_k
            + thermal.top_oil_rise_k / (1 + thermal.loss_ratio) ** thermal.oil_exponent
        )
        for key in ("hot_spot_limit_c", "top_oil_limit_c"):
            if getattr(self, key) <= idle_c:
                raise ValueError(f"it is at {idle_c:.0f} °C with no load, which is past {key}: give a limit in °C")
        return self
