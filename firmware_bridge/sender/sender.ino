// Every ten seconds, sends a voltage from A0 and a burst of vibration from an accelerometer on A1.
//
//   bridge:
//     - serial: /dev/ttyACM0
//       format: frames
//       channels:
//         - {channel: 0, asset: module7}
//         - {channel: 1, asset: fan2, scale: 0.0163}   # g for each count: 5 V / 1023 at 300 mV/g

#include "rulmon_frame.h"

const uint16_t BURST_SAMPLES = 256;
const unsigned long SAMPLE_MICROS = 500;

rulmon_sender sender;
int16_t burst[BURST_SAMPLES];

void writeToSerial(void *, const uint8_t *bytes, size_t count) {
  Serial.write(bytes, count);
}

void setup() {
  Serial.begin(115200);
  rulmon_init(&sender, writeToSerial, NULL);
}

void loop() {
  // millis() is no age: it starts again at each reset. Send a stored cycle count, or none.
  rulmon_send_value(&sender, 0, RULMON_NO_AGE, analogRead(A0) * (5.0f / 1023));

  unsigned long start = micros();
  for (uint16_t i = 0; i < BURST_SAMPLES; i++) {
    while (micros() - start < i * SAMPLE_MICROS) {}
    burst[i] = analogRead(A1);
  }
  rulmon_send_burst(&sender, 1, RULMON_NO_AGE, burst, BURST_SAMPLES);

  delay(10000);
}
