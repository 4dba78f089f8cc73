import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from feedercast.errors import HistoryError
from tests.history.tables import table


def marked(heading, marks):
    return table(f"kW,{heading}", [f"{kw},{mark}" for kw, mark in enumerate(marks, 5)])


@pytest.mark.parametrize(
    ("heading", "good", "estimated", "bad"),
    [
        ("Quality", "Good", "Uncertain_LastUsableValue", "Bad_CommFailure"),
        ("kW.Quality", "GoodLocalOverride", "UncertainSensorNotAccurate", "BadNotConnected"),
        ("Quality", "192", "64", "24"),
        ("OPC Quality", "216.0", "68.0", "0.0"),
        ("StatusCode", "0", "1083179008", "2147811328"),
        ("StatusCode", "0x00000000", "0x40900000", "0x80050000"),
        ("Status", "220", "67", "20"),
        ("Status", "W", "E", "G"),
        ("Messwertstatus", "Wahrer Wert", "Ersatzwert", "Nicht verwendbarer Wert"),
        ("QualityMethod", "A", "S14", "N"),
        ("Quality flag", "A", "F", "N"),
        ("Estado", "Real", "Estimada", "Em falta"),
        ("Qualité", "Réelle", "Estimée", "Manquante"),
        ("Validatiestatus", "Uitgelezen", "Geschat", "Geen gegevens"),
        ("Kvalitet", "Målt", "Estimert", "Mangler"),
        ("Flag", "", "est.", "ERROR"),
        ("Read type", "Actual", "Substituted", "No data"),
        ("Origin", "Measured", "Interpolated", "Not valid"),
    ],
)
def test_marks_make_estimates_and_gaps(read, heading, good, estimated, bad):
    series = read(marked(heading, [good, estimated, bad, good]))
    assert_array_equal(series.kw, [5, 6, nan, 8])
    assert (series.quality.tolist(), series.inputs, read.warnings) == ([2, 1, 0, 2], {}, "")


@pytest.mark.parametrize(
    ("heading", "marks", "quality"),
    [
        ("Estimated", ["no", "yes"], [2, 1]),
        ("is_estimated", ["0", "1"], [2, 1]),
        ("Substituted", ["", "x"], [2, 1]),
        ("valid", ["TRUE", "FALSE"], [2, 0]),
        ("Validated", ["Y", "N"], [2, 2]),
        ("error", ["0", "1"], [2, 0]),
        ("Metodo_obtencion", ["R", "E"], [2, 1]),
        ("Quality", ["100", "0"], [2, 0]),
        ("Notes", ["", "* This data was estimated"], [2, 1]),
        ("Breaker status", ["Closed", "Fault"], [2, 2]),
        ("Holiday flag", ["0", "1"], [2, 2]),
        ("Tariff", ["Normal", "Normal"], [2, 2]),
    ],
)
def test_columns_with_two_marks(read, heading, marks, quality):
    assert (read(marked(heading, marks)).quality.tolist(), read.warnings) == (quality, "")


@pytest.mark.parametrize(("first", "later", "quality"), [("0", "192", [0, 2]), ("0", "2147483648", [2, 0])])
def test_what_zero_means_is_shown_by_rows_far_below(read, first, later, quality):
    assert read(table("kW,Quality", [f"5,{first}"] * 700 + [f"5,{later}"])).quality[[0, -1]].tolist() == quality


def test_unknown_marks_are_refused_and_the_advice_works(read):
    lines = marked("Status", [1, 1, 7, 9, 1])
    with pytest.raises(HistoryError, match="""marks '7', '9': give --quality-marks "7=missing,9=missing\""""):
        read(lines)
    assert read(lines, quality_marks="7=missing, 9=Estimated").quality.tolist() == [2, 2, 0, 1, 2]
    assert read(lines, quality_column="none").quality.tolist() == [2] * 5
    with pytest.raises(HistoryError, match="MARK=measured, estimated or missing"):
        read(lines, quality_marks="7=wrong")


def test_the_column_can_be_named_or_ignored(read):
    assert read(marked("Q7", ["A", "E"]), quality_column="Q7").quality.tolist() == [2, 1]
    assert read(marked("Quality", ["Good", "Bad"]), quality_column="none").kw.tolist() == [5, 6]


@pytest.mark.parametrize("header", ["kW,kW quality,temperature,temperature quality", "kW,Status,temperature,Status"])
def test_each_value_has_its_own_quality(read, header):
    series = read(table(header, ["1,Good,5,Bad", "2,Bad,6,Good", "3,Good,7,Good"]))
    assert_array_equal([series.kw, series.inputs["temperature"]], [[1, nan, 3], [nan, 6, 7]])


def test_the_quality_of_another_value_does_not_touch_the_load(read):
    assert read(table("kW,temperature,temperature_status", ["1,5,Bad", "2,6,Good"])).kw.tolist() == [1, 2]


def test_one_column_of_marks_holds_for_every_part_of_a_sum(read):
    series = read(table("L1,L2,Status", ["1,2,Good", "1,2,Bad", "1,2,Estimated"]), load_column="L1,L2")
    assert series.quality.tolist() == [2, 0, 1]


def test_both_spans_beside_an_estimated_count_are_estimated(read):
    lines = table("kWh,quality", ["10,A", "12,A", "15,E", "17,A", "20,A"])
    assert read(lines, kind="counter").quality.tolist() == [2, 1, 1, 2]
