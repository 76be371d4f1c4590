"""An MQTT client that plays the sensors and watches what the daemon publishes."""

import json
import socket
from collections import defaultdict

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.waiting import wait_for


def _not_strict(word):
    raise AssertionError(f"{word} is not JSON")


class Peer:
    def __init__(self, port, gateway="gw", set_up=None, protocol=4):
        self.prefix = f"rul/{gateway}/" if gateway else "rul/"
        self.seen = defaultdict(list)  # payloads, by topic less the prefix
        self.client = Client(CallbackAPIVersion.VERSION2, protocol=protocol)
        self.client.max_inflight_messages = 100
        subscribed = []
        self.client.on_message = self._note
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        if set_up:
            set_up(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe(self.prefix + "#")
        self.client.loop_start()
        wait_for(lambda: subscribed)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.on_message = None

    def _note(self, _client, _data, message):
        self.seen[message.topic.removeprefix(self.prefix)].append(message.payload)

    def send(self, topic, *payloads, retain=False):
        self.send_each([(topic, payload) for payload in payloads], retain)

    def send_each(self, messages, retain=False, qos=1):
        """Returns once the broker has all the (topic, payload) pairs. A dict is sent as JSON."""
        for count, (topic, payload) in enumerate(messages, 1):
            text = json.dumps(payload) if isinstance(payload, dict) else payload
            sent = self.client.publish(topic, text, qos, retain)
            if count % 100 == 0 or count == len(messages):
                sent.wait_for_publish(90)
                assert sent.is_published()

    def all(self, topic):
        return [json.loads(payload, parse_constant=_not_strict) for payload in list(self.seen[topic])]

    def latest(self, topic):
        payload = self.seen[topic][-1] if self.seen[topic] else b""  # as a cleared topic has
        return json.loads(payload or "{}", parse_constant=_not_strict)

    def wait(self, topic, **expected):
        """The latest message on `topic`, once its fields are as expected."""

        def matching():
            message = self.latest(topic)
            return all(message.get(key) == value for key, value in expected.items()) and message

        return wait_for(matching, lambda: f"{topic}: wanted {expected}, have {self.latest(topic)}")

    def estimate(self, asset, /, **expected):
        return self.wait(f"assets/{asset}", **expected)

    def health(self, **expected):
        return self.wait("health", **expected)

    def status(self, word):
        wait_for(lambda: self.seen["status"][-1:] == [word.encode()], lambda: self.seen["status"])
