"""DDS drops a service's answer to a client that it has not fully discovered yet."""

import contextlib
import json

from support.lab import Lab

from mav_nmpc.ros.client import Client
from mav_nmpc.ros.messages import order_calls
from mav_nmpc.ros.session import Session


def test_a_first_question_whose_answer_is_lost_is_asked_again():
    def answer(_, response):
        response.result.reason = json.dumps({"state": [1.0, "idle", False, [0, 0, 0]]})
        return response

    with Lab() as lab:
        service = lab.node.create_service(order_calls.Call, order_calls.ORDER_SERVICE, answer)
        send = service.send_response
        service.send_response = lambda *_: setattr(service, "send_response", send)
        with contextlib.closing(Client(Session(), lab.namespace)) as client:
            assert client.state().mode == "idle"
        assert service.send_response == send
