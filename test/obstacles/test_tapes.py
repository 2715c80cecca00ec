"""The tapes that the build has recorded, and those that are recorded in their place."""

import json

import numpy as np
import pytest

from mav_nmpc.obstacles import SHAPE_TYPES, Centered, tapes
from mav_nmpc.obstacles.inequalities import MAX_FORMULAS
from mav_nmpc.solver import tape
from mav_nmpc.solver.binding import core

FORMULAS = [kind.distance_and_normal for kind in SHAPE_TYPES.values() if issubclass(kind, Centered)]


@pytest.fixture
def built(tmp_path, monkeypatch):
    tapes.write(path := tmp_path / "tapes.json", FORMULAS)
    monkeypatch.setattr(tapes, "_FILE", path)
    monkeypatch.setattr(tapes, "_built", tapes._built.__wrapped__)
    return path


def test_a_tape_is_read_as_it_was_recorded(built, monkeypatch):
    recorded = [tapes.record(formula) for formula in FORMULAS]
    monkeypatch.delattr(tapes, "record")
    for formula, expected in zip(FORMULAS, recorded, strict=True):
        for name, value in vars(tapes.tape_of.__wrapped__(formula)).items():
            assert np.array_equal(value, getattr(expected, name)), name


def test_the_tapes_of_other_sources_are_not_used(built):
    stale = json.loads(built.read_text())
    stale["sources"] += 1
    stale["tapes"] = dict.fromkeys(stale["tapes"], ([], [], 0, 0))
    built.write_text(json.dumps(stale))
    assert tapes.tape_of.__wrapped__(FORMULAS[0]).outputs == 4


def test_the_limits_are_the_cores():
    theirs = (core.NMPC_MAX_REGISTERS, core.NMPC_BATCH, core.NMPC_MAX_FORMULAS)
    assert theirs == (tape.MAX_REGISTERS, tape.BATCH, MAX_FORMULAS)
