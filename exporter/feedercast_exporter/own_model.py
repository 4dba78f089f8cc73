"""From a user's ONNX file, and their statement of its inputs and outputs, to a bundle that has been tried."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx.external_data_helper import ExternalDataInfo, uses_external_data

from feedercast import __version__
from feedercast.errors import BundleError, HistoryError
from feedercast.forecast import HORIZON_HOURS, MEDIAN, Packed, Run
from feedercast.forecast.bundles import (
    LOAD_PAST,
    MOST_COLUMNS,
    NUMBER_TYPES,
    Manifest,
    OwnLayout,
    OwnNetwork,
    Sample,
    Training,
    onnx_session,
    pack_bundle,
    parse_bundle,
    self_test,
    sha256,
)
from feedercast.forecast.features import FEATURES, Frame, Indices, feature_rows, frame_of
from feedercast.series import DAY, WEATHER, WINDOW_HOURS, Calendar, Series

MOST_BYTES = 30 * 2**20  # so that its bundle can always be pushed
_MOST_BATCH = 1024
_TRIED_ORIGINS, _SAMPLE_EXAMPLES = 20, 4
_MADE_UP_START, _MADE_UP_DAYS = 1_735_689_600, 40  # from 1 January 2025
_QUANTILE = re.compile(r"p(0[1-9]|[1-9]\d)")


@dataclass(frozen=True)
class Statement:
    """What the user says of a model. Whatever is left out is taken from the file, if that says."""

    name: str
    inputs: Sequence[str]  # each is `A,B,C`, the columns of the one input, or `INPUT=A,B,C`
    outputs: Sequence[str]  # such as p10, p50, p90
    until: int | None  # the end of the load that it learnt from, in seconds since 1970


@dataclass(frozen=True)
class Wrapped:
    """A bundle's bytes, and the mean absolute errors on the sample load."""

    data: bytes
    layout: OwnLayout
    mae_kw: float
    same_time_mae_kw: float  # of repeating the last day


def wrap(path: Path, statement: Statement, calendar: Calendar, history: Series | None, has_zone: bool) -> Wrapped:
    """Try the model on `history`, or else on a made-up feeder. Raises `BundleError`, which names what is wrong."""
    try:
        network = _read(path)
        frame = frame_of(history or _made_up(calendar), calendar)
        layout = _layout(network, statement, frame, history is not None)
        run, origins = OwnNetwork(network, layout.batch), _origins(layout, frame)
        layout, sample = _sampled(layout, run, frame, origins)
        errors_kw = _errors_kw(layout, run, frame, origins)
    except BundleError as error:
        raise BundleError(f"{path}: {error}") from None
    start = end = datetime.fromtimestamp(statement.until or 0, UTC)
    manifest = Manifest(
        model=statement.name,
        step_minutes=calendar.step_minutes,
        timezone=calendar.timezone if has_zone else None,
        holidays=calendar.holidays,
        latitude=calendar.latitude,
        longitude=calendar.longitude,
        layout=layout,
        inputs={},
        training=Training(start=start, end=end, seed=0, batches=0, stopped_by="recipe", version=__version__),
        scores={},
        checksums={"onnx": sha256(network)},
        samples=(sample,),
    )
    data = pack_bundle(manifest, {"onnx": network})
    self_test(parse_bundle(data, str(path)), "onnx")
    return Wrapped(data, layout, *errors_kw)


def _read(path: Path) -> bytes:
    """The model, with any weights that lie in a file beside it, as PyTorch writes them."""
    too_large = BundleError(f"it is over the limit of {MOST_BYTES >> 20} MB: train a smaller model")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    try:
        model = onnx.load(path, "protobuf", load_external_data=False)
        if not model.graph.output:
            raise ValueError("it has no output")
        beside = {ExternalDataInfo(each).location for each in model.graph.initializer if uses_external_data(each)}
        if sum((path.parent / name).stat().st_size for name in beside) > MOST_BYTES:
            raise too_large
        onnx.load_external_data_for_model(model, str(path.parent))
    except (BundleError, OSError):
        raise
    except Exception as error:  # protobuf and onnx have exceptions of their own
        raise BundleError(f"it is no ONNX model ({error}): export one, as with skl2onnx or torch.onnx") from None
    if model.ByteSize() > MOST_BYTES:
        raise too_large
    return bytes(model.SerializeToString())


def _made_up(calendar: Calendar) -> Series:
    """A feeder of about 100 kW, with every kind of weather."""
    start = calendar.floor(_MADE_UP_START)
    days = np.arange(0, _MADE_UP_DAYS * DAY, calendar.step) / DAY
    wave = np.sin(2 * np.pi * days) + np.sin(days) / 2
    return Series.of(start, calendar.step, 100 + 20 * wave, dict.fromkeys(WEATHER, 10 + 4 * wave))


def _layout(network: bytes, statement: Statement, frame: Frame, has_history: bool) -> OwnLayout:
    try:
        session = onnx_session(network, optimised=False)
    except Exception as error:  # onnxruntime has exceptions of its own
        cure = "export it with standard operators, and a lower opset if need be"
        raise BundleError(f"onnxruntime cannot load it ({_reason(error)}): {cure}") from None
    for role, each in [
        *(("input", each) for each in session.get_inputs()),
        *(("output", each) for each in session.get_outputs()),
    ]:
        if each.type not in NUMBER_TYPES:
            raise BundleError(f"its {role} {each.name} is a {each.type}: it must take numbers, and give a load in kW")
    shapes = {each.name: each.shape for each in session.get_inputs()}
    known = [*FEATURES, LOAD_PAST, *WEATHER, *frame.inputs]
    columns = _columns(statement.inputs, shapes, known)
    for name in (name for names in columns.values() for name in names if name not in known):
        like = get_close_matches(name, known, 1)
        own = "the history has no such column" if has_history else "for an input of your own, add its history file"
        raise BundleError(f"there is no feature {name!r}: " + (f"did you mean {like[0]}?" if like else own))
    sizes = {tensor: _batch_and_width(tensor, shapes[tensor], names, frame) for tensor, names in columns.items()}
    features = {tensor: names for tensor, names in columns.items() if names != (LOAD_PAST,)}
    leads = HORIZON_HOURS * frame.per_hour
    return OwnLayout(
        lookback=WINDOW_HOURS * frame.per_hour,
        leads=leads,
        batch=max(batch for batch, _ in sizes.values()) or (leads if features else 1),
        features=features,
        past_slots={tensor: width for tensor, (_, width) in sizes.items() if tensor not in features},
        levels=_levels(statement.outputs, [each.name for each in session.get_outputs()]),
    )


def _columns(stated: Sequence[str], shapes: Mapping[str, Any], known: Collection[str]) -> dict[str, tuple[str, ...]]:
    """What each of the model's inputs is to be given. One that is named for a feature needs no statement."""
    if not shapes:
        raise BundleError("it has no input: export it with one")
    columns: dict[str, tuple[str, ...]] = {tensor: (tensor,) for tensor in shapes if tensor in known}
    for text in stated:
        tensor, _, names = text.rpartition("=")
        if not tensor and len(shapes) > 1:
            raise BundleError(f"it has the inputs {', '.join(shapes)}: state each, as in --inputs NAME=hour,weekday")
        if tensor and tensor not in shapes:
            raise BundleError(f"it has no input {tensor!r}: it has {', '.join(shapes)}")
        columns[tensor or next(iter(shapes))] = tuple(name.strip() for name in names.split(","))
    for tensor in (tensor for tensor in shapes if tensor not in columns):
        example = f"--inputs {f'{tensor}=' * (len(shapes) > 1)}hour,weekday,load_usual"
        raise BundleError(
            f"its input {tensor}, of shape {shapes[tensor]}, is not stated: name its columns, as in {example}"
        )
    if (count := sum(map(len, columns.values()))) > MOST_COLUMNS:
        raise BundleError(f"{count} columns are over the limit of {MOST_COLUMNS}: train it on fewer")
    return columns


def _batch_and_width(tensor: str, shape: list[Any], names: tuple[str, ...], frame: Frame) -> tuple[int, int]:
    """How many examples an input takes at once, or 0 for any number, and how many values it takes for each."""
    wrong, is_past = f"its input {tensor} has the shape {shape}", LOAD_PAST in names
    sizes = [size if isinstance(size, int) else 0 for size in shape]
    if len(sizes) == 1 and sizes[0] and (is_past or len(names) > 1):
        sizes.insert(0, 1)  # it takes one example, with no axis for them
    if not sizes or sizes[0] > _MOST_BATCH or sizes[1:].count(0) > 1:
        raise BundleError(f"{wrong}: export it as (examples, columns), for any number of examples")
    width, most = math.prod(sizes[1:]), WINDOW_HOURS * frame.per_hour
    if is_past and (len(names) > 1 or not 0 < width <= most):
        raise BundleError(f"{wrong}: {LOAD_PAST} needs an input to itself, of a fixed number of slots up to {most}")
    if not is_past and width not in (0, len(names)):
        raise BundleError(f"{wrong}, so it takes {width} columns, and --inputs names {len(names)}: name each, in order")
    return sizes[0], width


def _levels(stated: Sequence[str], outputs: list[str]) -> tuple[float, ...]:
    names = stated or (outputs if all(map(_QUANTILE.fullmatch, outputs)) else ["p50"])
    if "p50" not in names or len(set(names)) < len(names) or not all(map(_QUANTILE.fullmatch, names)):
        raise BundleError(
            f"its outputs are {', '.join(names)}: they must be quantiles from p01 to p99, each once, with p50"
        )
    if len(outputs) not in (1, len(names)):
        raise BundleError(
            f"it has the outputs {', '.join(outputs)}: name the quantile of each, as in --outputs p10,p50,p90"
        )
    return tuple(int(name[1:]) / 100 for name in names)


def _origins(layout: OwnLayout, frame: Frame) -> Indices:
    """Some origins of the last days at which there is load, and all that the model reads."""
    is_whole = ~np.isnan(frame.kw)
    for name in (name for name in layout.names if name not in (*FEATURES, LOAD_PAST)):
        is_whole &= ~np.isnan(frame.inputs.get(name, np.nan))
        if not is_whole.any():
            raise BundleError(f"it reads {name}, which the history lacks: give one that has it")
    origins = np.flatnonzero(is_whole[: len(frame) - layout.leads]).astype(np.int64)
    if not len(origins := origins[origins > frame.first + frame.per_day]):
        raise HistoryError("the history is too short to try a model on: give at least 4 days of load")
    return origins[:: -(frame.per_day + frame.per_hour)][:_TRIED_ORIGINS]


def _sampled(layout: OwnLayout, run: Run, frame: Frame, origins: Indices) -> tuple[OwnLayout, Sample]:
    """The layout with as many leads as the model turns out to give, and a sample for the gateway's self-test."""
    inputs = layout.encode(frame, origins[:_SAMPLE_EXAMPLES], origins[:_SAMPLE_EXAMPLES])
    try:
        output = run(inputs)
    except Exception as error:  # onnxruntime has exceptions of its own
        raise _failure(error) from None
    leads, left_over = divmod(output.shape[1], len(layout.levels))
    if left_over or not leads or (layout.features and leads > 1):
        named = ",".join(f"p{round(100 * level):02}" for level in layout.levels)
        raise BundleError(
            f"its output has {output.shape[1]} values for each example, and is taken as {named}: "
            "name the quantile of each, as in --outputs p10,p50,p90"
        )
    if not layout.features:
        layout = layout.model_copy(update={"leads": min(leads, layout.leads)})
    return layout, Sample(inputs={name: Packed.of(each) for name, each in inputs.items()}, output=Packed.of(output))


def _errors_kw(layout: OwnLayout, run: Run, frame: Frame, origins: Indices) -> tuple[float, float]:
    """Each origin is forecast as the gateway would, within its time limit."""
    leads = np.arange(1, layout.leads + 1)
    try:
        kw = np.concatenate([layout.predict(run, frame, origin, leads)[0, :, MEDIAN] for origin in origins[:, None]])
    except Exception as error:  # onnxruntime has exceptions of its own
        raise _failure(error) from None
    targets = (origins[:, None] + leads - 1).ravel()
    same_time_kw = feature_rows(frame, ["load_same_time"], origins.repeat(len(leads)), targets)[:, 0]
    own, plain = np.nanmean(np.abs([kw, same_time_kw] - frame.kw[targets]), axis=1)
    return float(own), float(plain)


def _failure(error: Exception) -> BundleError:
    return BundleError(f"it fails on sample inputs ({_reason(error)}): check the model, --inputs and --outputs")


def _reason(error: Exception) -> str:
    """Without onnxruntime's preamble."""
    return re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : ", "", str(error)).strip()
