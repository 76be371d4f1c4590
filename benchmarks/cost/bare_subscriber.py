"""The floor for any daemon: paho receiving at QoS 1 and decoding the JSON."""

import json
import sys

from paho.mqtt.client import CallbackAPIVersion, Client

client = Client(CallbackAPIVersion.VERSION2)
client.on_message = lambda _client, _data, message: json.loads(message.payload)
client.on_subscribe = lambda *_: print("subscribed", flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("sensors/+", qos=1)
client.loop_forever()
