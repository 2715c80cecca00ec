"""The verdict of the long flights on PX4's simulator."""

from types import SimpleNamespace

from benchmarks.px4_faults import FaultLog, RaisedFault


def log_of(*faults_by_step):
    log = FaultLog()
    for step, faults in enumerate(faults_by_step):
        log.take(SimpleNamespace(time=float(step), mode="holding", faults=faults))
    return log


def test_each_stretch_of_a_fault_is_reported_however_short(capsys):
    log = log_of([], ["a"], ["a", "b"], [], ["a"], [])
    assert log.raised == [
        RaisedFault("a", "holding", first_s=1.0, last_s=2.0),
        RaisedFault("b", "holding", first_s=2.0, last_s=2.0),
        RaisedFault("a", "holding", first_s=4.0, last_s=4.0),
    ]
    assert not log.report()
    assert capsys.readouterr().out.count("* fault '") == 3


def test_a_flight_passes_only_if_the_node_was_heard():
    assert log_of([], []).report()
    assert not log_of().report()
