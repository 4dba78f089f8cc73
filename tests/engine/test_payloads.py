import json
import re
from pathlib import Path

import jsonschema

from docs.schemas.generate import file_name, schemas
from tests.rig import DAY, HOUR, at, reading, stamp

FOLDER = Path(__file__).parents[2] / "docs/schemas"
START = at("2026-03-02T00:00")


def test_the_documented_schemas_are_current():
    documented = {path.name: json.loads(path.read_text()) for path in FOLDER.glob("*.json")}
    assert documented == {file_name(topic): schema for topic, schema in schemas().items()}, "run `make schemas`"


def test_everything_published_fits_its_schema(make_site):
    site = make_site([{"max_hold_seconds": HOUR, "limit_kw": 120, "baselines": ["high-5-of-10", "model"]}])
    site.import_loads(START - 20 * DAY, [100 + n % 24 + n % 5 for n in range(480)])
    event = {"id": "e1", "start": stamp(START + 12 * HOUR), "end": stamp(START + 14 * HOUR)}
    lines = [(START, "feedercast/test/events", json.dumps(event))]
    published = site.replay(lines + [reading(START + n * HOUR, 100 + n) for n in range(16)], until=START + DAY)

    checked = set()
    for pattern, schema in schemas().items():
        validator = jsonschema.Draft202012Validator(schema)
        for number, (topic, body) in enumerate(published):
            if re.fullmatch(re.sub("<[^>]*>", "[^/]+", pattern), topic):
                validator.validate(body)
                checked.add(number)
    assert checked == set(range(len(published)))
