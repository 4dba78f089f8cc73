"""What the words in a header say, in English, the larger European languages and a few East Asian ones."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from feedercast.ingest.weather.formats import UNITS as WEATHER_UNITS


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Lower case, without accents, and with one space between words: `RealPower_kW` is `real power kw`."""
    name = "".join(c for c in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(c))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z]|k[Ww])(?<!k)", " ", unicodedata.normalize("NFC", name))
    return " ".join(re.findall(r"[^\W_\u3000-\ud7ff]+|[^\W_\0-\u2fff]+", name.lower()))  # East Asian text has no spaces


class Vocabulary:
    """`name in vocabulary` when one of its words matches, or with `whole`, all of it."""

    def __init__(self, pattern: str, *, whole: bool = False) -> None:
        self._pattern = re.compile(f"^(?:{pattern})$" if whole else rf"\b(?:{pattern})\b")

    def __contains__(self, name: str) -> bool:
        return bool(self._pattern.search(words(name)))

    def found_in(self, name: str) -> str:
        """The first words of `name` that match, in lower case; empty if none does."""
        found = self._pattern.search(words(name))
        return found[0] if found else ""

    def removed_from(self, name: str) -> str:
        """The words of `name` that do not match."""
        return self._pattern.sub(" ", words(name))


YEAR = Vocabulary("year|yr|yyyy|jahr|annee|ano|anno|jaar|ar|rok|vuosi", whole=True)
MONTH = Vocabulary("month|mo|mon|mm|monat|mois|mes|mese|maand|maned|manad", whole=True)
DAY_OF_MONTH = Vocabulary("day|dy|dd|tag|jour|dia|giorno|dag|day of month", whole=True)
MINUTE = Vocabulary("minutes?|min|minuto", whole=True)
PART_OF_HOUR = Vocabulary("interval|quarter|period[eo]?|viertelstunde")
CLOCK_PART = Vocabulary(r"hours?|hr|he|hour (ending|beginning)|minutes?|(settlement )?period|interval", whole=True)
EPOCH = Vocabulary(r"epoch|unix|timestamp")
HOUR_OF_DAY = Vocabulary(
    r"hours?|hr|h|he|hh|hhmm|time|\w*period[eo]?|interval|sp|tp|\w*stunde|\w*zeit|heure|hora|ora|uur|tijd|tid|timme"
    r"|tunti|godz\w*|hodina|quarter|slot|block|ptu|isp|hourending"
)
TIME = Vocabulary(
    r"\w*time\w*|date\w*|ts|t|epoch|unix|utc|datum|dato|data|fecha|zeit\w*|tijd\w*|tid\w*|start|end|day|horodat\w+"
    r"|日時|日付|年月日|時刻|[时時][间間]|日期|일시|날짜"
)
START = Vocabulary(r"start\w*|begin\w*|from|von|ab|van|fra|fran|debut|desde|inicio|hb")
END = Vocabulary(
    r"end|ende|ending|ended|(hour|period|interval|time)ending|end(time|date)|to|until|bis|tot|til|till|fin|hasta|he"
)
ZONE = Vocabulary(r"zone|timezone|tz|offset|zeitzone|utc")
CLOCK_NOTE = Vocabulary(r"time ?zone|zeitzone|(times|timestamps) (are|in|shown)")
END_NOTE = Vocabulary(
    r"(hour|interval|half hour) ending(?! \d)|end of (the |each )?(\w+ )?(interval|half hour|hour)|intervallende"
    r"|times? (\w+ ){0,3}(period ending(?! \d)|end of (the|each) period)|ende (des|der) (intervalls|viertelstunde)"
)
CREATED = Vocabulary(r"created|revision|updated|modified|exported|published|inserted|received")

LOAD = Vocabulary(
    r"\w*load|\w*demand|power|\w*last|\w*leistung|vermogen|puissance|demanda|potencia|carga|carico|\w*stand|\w*bezug"
    r"|\w*(需要|実績|負荷|负荷|수요)\w*"
)
ENERGY = Vocabulary(
    r"consumption|usage|energ(y|ie|ia|i)|\w*verbrauch|verbruik|forbru(k|g|kning)|kulutus|consommation|consumo"
)
AMOUNT = Vocabulary(  # further words for what may be energy, which do not single a column out as the load
    r"volume|quantity|\w*menge|\w*arbeit|afname|\w*levering\w*|zuzycie|spotreba|\w*(使用量|電力量|电量|電量|사용량)\w*"
)
VALUE = Vocabulary("value|values|wert|waarde|valeur|valor|verdi|quantity|volume|reading|state|mean|average|avg")
NOT_LOAD = Vocabulary(
    r"residual\w*|forecast\w*|predicted|prognose|price|preis|cost|costs|kosten|eur|usd|gbp|rrp|reactive|apparent"
    r"|blind\w*|[km]?varh?|[km]?vah?|k?v|volts?|voltage|spannung|amps?|current|hz|frequency|factor|pf|cos"
    r"|(?<!\d )min|max|minimum|maximum|generation|generated|production|produced|erzeugung|solar|pv|wind"
    r"|schedule|plan|planned|occupancy|pumpspeicher|co2|\w*(予測|予想|供給力|使用率|発電|预测)\w*"
)
NOT_REAL_POWER = Vocabulary(r"reactive|apparent|[km]?varh?|[km]?vah?|k?v|volts?|voltage|amps?|current")
COUNTER = Vocabulary(r"counter|register|cumulative|cumulated|accumulated|odometer|index|\w+stand|meter reading")
BOOKKEEPING = Vocabulary(
    r"(\w+ )*(id|no|nr|number|code|flag|status|type)|index|row|record|unnamed \d+|weekday|day of week|week"
    r"|dst\w*|season|(interval )?(length|duration|resolution)( \w+)?|lat|latitude|lon|longitude|version|(utc )?offset|",
    whole=True,
)
METER = Vocabulary(
    r"(meter|metering point|zone|site|station|substation|feeder|transformer|customer|device|entity|asset|zahler)"
    r" ?(id|no|nr|number|nummer|name|code|serial)?|id|name|mpan|mprn|esiid|ean|nmi|cups|pod|prm|zahlpunkt|messlokation",
    whole=True,
)
PHASE = Vocabulary(
    r"([ipqsu]|ph|phase)? ?l ?[123]|(i|ph|phase) ?[abcrsty123]|([pq]|current|amps?) ?[abc]|[abcrsty] (ph|phase)"
    r"|red|yellow|blue"
)
PHASE_CURRENT = Vocabulary(r"(i|current|strom) ?(l ?[123]|(ph|phase) ?[abc123])|i ?[abc123]|current [abc]")
INDUCTIVE = Vocabulary(r"indu[ck]ti\w+|lag(ging)?")
CAPACITIVE = Vocabulary(r"[ck]apa[cz]iti\w+|lead(ing)?")
QUANTITY = Vocabulary(  # further words that say what is measured, and not where
    r"[kmg]?(w|va|var)h?|ka|[pqsi]|amp(s|eres?)?|current|strom|courant|(re)?a[ck]tiv[ae]?|real|apparente?|total|net|sum"
    r"|gesamt|(wirk|blind|schein)\w*|indu[ck]ti\w+|[ck]apa[cz]iti\w+|(lag|lead)(g?ing)?|in|3 ?ph(ase)?|tot"
)
NOT_MEASURED = Vocabulary(
    r"forecast\w*|predicted|prognose|peak|max\w*|(?<!\d )min(imum)?|capacity|rat(ed|ing)|limit|set ?point|headroom"
)
MULTIPLIER = Vocabulary(
    r"multipli(er|cateur|cador|kator)|(ct|vt|pt|transformer) (ratio|factor)|(scal(e|ing)|multipl\w+) factor"
    r"|meter constant|wandler(faktor|konstante)|倍率|乗率"
)
EVENT = Vocabulary("event", whole=True)
QUALITY = Vocabulary("(data |read )?(quality|status)( flag| code)?", whole=True)
QUALITY_OF_VALUE = Vocabulary(
    r"\w*quality\w*|\w*status|flags?|qc|qual|validity|\w*qualitat|qualite|qualita|qualidade|calidad|\w*kwaliteit"
    r"|kvalitet|laatu|estado|statut|stato|metodo( de)? obtencion|(actual|real) (or )?estim\w+|品質"
)
OTHER_STATUS = Vocabulary(r"breaker|switch|cb|alarm|relay|tap|air|event|dst|holiday|tariff|battery|charg\w+|account")
UNIT = Vocabulary(r"units?|uom|\w*einheit|unite|unidade?|unita|eenheid|enhe[dt]|yksikko|jednostka|単位|单位|단위")
TARIFF = Vocabulary(r"tarif\w*|tarief\w*|tou|rate|band")
REGISTER = Vocabulary(
    r"registers?|channel|suffix|direction|flow|obis\w*|\w*richtung|kanal|zahlwerk|richting|telwerk|sens|canal"
    r"|(read|reading|energy|usage|measurement) type|measure(ment)?|measurand|parameter|variable|metric|tag( name)?"
)
FIGURE = Vocabulary(
    r"total\w*|sum\w*|gesamt\w*|peak|max\w*|min\w*|average|mean|capacity|rat(ed|ing)|contract\w*|installed|limit"
    r"|annual|jahres\w+|anschluss\w*|vertrag\w*|nenn\w+|souscrite|contratada|threshold|size"
)

_IMPORT = Vocabulary(
    r"import\w*|consum\w*|delivered|forward|offtake|usage|afname|levering|verbruik|\w*bezug|\w*verbrauch|entnahme"
    r"|soutirage|prelevement|consommation|prelievo|prelevata|forbru\w+|uttag|pobor|買電"
)
_EXPORT = Vocabulary(
    r"export\w*|inject\w*|received|reverse|returned|feed ?in|teruglever\w*|\w*einspeis\w*|inyec\w+|inje[ct]\w+"
    r"|immess\w+|immissione|vertid\w+|excedente\w*|inmatning|oddan\w+|売電"
)
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|29|[457])\.\d")  # IEC 62056-61: 1 is active import, and 2 is export
_OBIS_TARIFF = re.compile(r"(?<![\d.])([12]\.8\.)[1-9]")  # its total ends in 0
_GENERATION = Vocabulary(r"generat\w+|produc\w+|solar|pv|erzeugung|opwek\w*")
_TOTAL = Vocabulary(r"total|sum|summe|gesamt\w*|totaal|net")
_NEM12_SUFFIX = re.compile(r"[A-Z][1-9A-Z]")

_WEATHER_NAMES = {
    "temperature": r"temp|temperature?|temperatura|temperatuur|t2m|oat|(luft|aussen|außen|buiten|ute)temp\w*"
    r"|dry ?bulb( temp\w*)?|t (amb|out)|t(amb|air|out)|lampotila|外?気温|气温|기온",
    "irradiance": r"(solar |global )*(horizontal )?(irradiance|irradiation)"
    r"|(shortwave|solar|global)( solar)? radiation|ghi|global ?(strahlung|straling)"
    r"|rayonnement( global)?|radiacion( solar| global)?",
    "sunshine": r"sunshine",
    "humidity": r"(rel |relative )?(humidity|(luft)?feuchte|(luft)?feuchtigkeit)|rh|(humidite|humedad)( relativ[ae])?"
    r"|(相対)?湿度",
    "wind_speed": r"wind ?(speed|spd|velocity|geschwindigkeit|snelheid)|wspd|vitesse (du )?vent|velocidad (del )?viento"
    r"|風速",
    "wind_speed_100m": r"wind ?speed 100 ?m",
    "clouds": r"clouds|cloudiness|(total )?cloud ?cover(age)?|bewolkung|bedeckungsgrad|nebulosite",
}
# Words that say where and how weather is measured, and not what.
_CIRCUMSTANCES = re.compile(
    r"\b(air|outdoor|outside|external|exterieure?|exterior|esterna|ambient|weather|surface|mean|avg|average|hourly"
    r"|observed|actual|at|in|of|(2|10) ?m|deg|degrees?|grad|percent(age)?|pct|0 1)\b"
)
_ENERGY_OR_TIME = re.compile(r"\b([km]?j|kwh|s|min|minutes|h|hours)\b")


def phase_of(heading: str) -> str:
    """The letter or digit by which a heading names a phase; empty if it names none."""
    return re.sub(r" ph(ase)?$", "", PHASE.found_in(heading))[-1:]


def direction_sign(name: str) -> int:
    """1 for energy that is taken from the grid, -1 for energy that is fed into it, and 0 if the name does not say."""
    if obis := _OBIS.search(name):
        return 1 if obis[1] == "1" else -1
    if re.fullmatch(r"[EB]\d|[AP][-+]|[-+][AP]|A[IE]", name):  # NEM12's E and B; A+ and A-; active import and export
        return -1 if name[0] == "B" or "-" in name or name == "AE" else 1
    return -1 if name in _EXPORT else int(name in _IMPORT)


def net_load(registers: Collection[str]) -> dict[str, int]:
    """The signs with which these registers add up to import less export; empty if their names leave any doubt."""
    signs = {name: direction_sign(name) for name in _without_tariffs(registers)}
    if len(signs) == 1 < len(registers):
        return signs
    if all(map(_NEM12_SUFFIX.fullmatch, signs)) and any(re.fullmatch(r"E\d", name) for name in signs):
        return {name: sign for name, sign in signs.items() if sign}  # the other letters are not real energy
    return signs if sorted(signs.values()) == [-1, 1] else {}


def export_alone(registers: Collection[str]) -> dict[str, int]:
    """The signs of a meter's registers if its only real energy is export; otherwise empty."""
    signs = {name: direction_sign(name) for name in _without_tariffs(registers)}
    if all(map(_NEM12_SUFFIX.fullmatch, signs)):
        signs = {name: sign for name, sign in signs.items() if sign}
    elif len(signs) > 1:  # they may be a total and its parts
        return {}
    return signs if set(signs.values()) == {-1} else {}


def as_sum(names: Collection[str]) -> str:
    """An example, for a message, of how to add up these registers or columns: `import,-export`.

    It never adds a total to its own parts.
    """
    names = _without_tariffs(names)
    phases, parts = [name for name in names if name in PHASE], [name for name in names if name not in _TOTAL]
    signs = {name: sign for name in names if (sign := direction_sign(name) or -(name in _GENERATION))}
    if len(signs) < 2 or len(set(signs.values())) == 1:
        signs = {name: signs[name] for name in parts if name in signs}
    if len(signs) < 2:
        signs = dict.fromkeys(phases if len(phases) > 1 else parts[:2], 1)
    return ",".join("-" * (signs[name] < 0) + name for name in sorted(signs, key=lambda name: -signs[name])[:8])


def _without_tariffs(names: Collection[str]) -> list[str]:
    """Without the OBIS registers, such as 1.8.1, whose total is there too."""
    tariffs = {name: _OBIS_TARIFF.search(name) for name in names}
    return [name for name, found in tariffs.items() if not (found and any(f"{found[1]}0" in other for other in names))]


def weather_name(name: str) -> str | None:
    """The name in `WEATHER` that a column's heading stands for, or None."""
    bare = _CIRCUMSTANCES.sub(" ", words(re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", name))))
    for ours, spellings in _WEATHER_NAMES.items():
        units = "|".join(WEATHER_UNITS.get(ours.partition("_")[0], ()))
        if re.fullmatch(f"(?:{spellings})(?: (?:{units}))?", " ".join(bare.split())):
            # Sun that is summed over a row's interval is not the rate or the share that we keep.
            is_sum = ours in ("irradiance", "sunshine") and _ENERGY_OR_TIME.search(words(name))
            return None if is_sum else ours
    return None


def weather_scale(ours: str, heading: str) -> tuple[float, float]:
    """The factor and then the shift that bring a weather column to °C, m/s, W/m² or %, if its heading has a unit."""
    plain = words(heading)
    units = WEATHER_UNITS.get(ours.partition("_")[0], {})
    factor, shift = next((scale for unit, scale in units.items() if re.search(rf"\b({unit})\b", plain)), (1, 0))
    return factor / 10 if re.search(r"\b0[.,]1\b", heading) else factor, shift
