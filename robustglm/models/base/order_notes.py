"""Whether the rows are the single, ordered time series that HAC errors take them for."""

import numpy as np
import pandas as pd

from robustglm.inputs.checks import counted
from robustglm.inputs.row_order import factor_columns
from robustglm.inputs.timeline import Timeline
from robustglm.models.base.spec import Spec
from robustglm.notes import Note


def doubts_about_order(spec: Spec) -> list[Note]:
    source = spec.source
    if source is None or len(source.positions) != len(spec.sample):
        frame = pd.DataFrame(index=spec.sample.index)
        positions = np.arange(len(frame))
    else:
        frame = source.frame
        positions = source.positions
    dummies = factor_columns(getattr(spec.recipe, "levels", ()))
    timeline = Timeline.of(frame, {}, dummies).take(positions)
    time = timeline.time
    start = "HAC standard errors assume that the rows are one time series in order, but"
    clusters = 'For a panel use cov_type="cluster", with its units as the groups.'
    if timeline.is_panel:
        text = f"{start} they belong to several units of {timeline.unit_label}. {clusters}"
    elif time and timeline.has_repeated_times():
        text = f"{start} {time.label} has repeated times. {clusters}"
    # A series that runs backwards has the same neighbours.
    elif time and 0 < timeline.count_steps_back() < len(positions) - 1:
        text = f"{start} they are not in the order of {time.label}. Fit {time.sorting}."
    elif gaps := timeline.count_gaps() or _count_left_out(timeline, positions):
        text = (
            f"The rows in use have {counted(gaps, 'gap')}, from missing values, a subset or "
            "skipped times. HAC errors take the rows on both sides of a gap for neighbours, so "
            "maxlags counts rows in use and not periods. That does little harm if the gaps are "
            "few or evenly spaced."
        )
    else:
        return []
    return [Note("row_order", text)]


def _count_left_out(timeline: Timeline, positions: np.ndarray) -> int:
    order = positions if timeline.time is None else timeline.time.ranks
    return int(np.count_nonzero(np.abs(np.diff(order)) != 1))
