import signal
from types import SimpleNamespace

from mav_nmpc.ros.launching import stop_signals as module


def test_every_stop_lands_and_only_a_later_second_ctrl_c_quits(monkeypatch):
    done, ctrl_c_s = [], iter([10.0, 10.4, 10.6])
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=ctrl_c_s.__next__))
    before = signal.getsignal(signal.SIGINT)
    with module.stop_signals(lambda: done.append("land"), lambda: done.append("quit")):
        assert signal.getsignal(signal.SIGTSTP) == signal.SIG_IGN
        for number in (signal.SIGINT, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.getsignal(number)(number, None)
        assert done == ["land"] * 4
        signal.raise_signal(signal.SIGINT)
        assert done[4] == "quit"
    assert signal.getsignal(signal.SIGINT) == before
