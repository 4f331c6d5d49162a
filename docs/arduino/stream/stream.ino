// Streams analog inputs to shakeid as binary frames. The rig frame_serial reads them.

const uint32_t RATE = 500;     // Hz: the rig's `rate`. It must divide 1000000.
const uint32_t BAUD = 500000;  // the rig's `baud`; at least 10 * sizeof(Frame) * RATE
const uint8_t PINS[] = {A0, A1, A2, A3};
const int16_t MIDDLE = 512;    // of a 10-bit converter

const uint8_t COUNT = sizeof(PINS);
const uint32_t PERIOD = 1000000UL / RATE;  // microseconds

// Sent as it lies in memory: AVR, ARM and ESP32 boards are all little-endian.
struct __attribute__((packed)) Frame {
  uint8_t sync[2];
  uint8_t type;  // 1: int16, 2: int32, 3: float32
  uint8_t count;
  uint32_t counter;
  int16_t readings[COUNT];
  uint16_t crc;
};

Frame frame = {{0xA5, 0x5A}, 1, COUNT, 0, {0}, 0};
uint32_t due;

uint16_t crc16(const uint8_t *bytes, size_t length) {
  uint16_t crc = 0xFFFF;
  while (length--) {
    crc ^= (uint16_t)*bytes++ << 8;
    for (uint8_t i = 0; i < 8; i++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  }
  return crc;
}

void setup() {
  Serial.begin(BAUD);
  due = micros();
}

void loop() {
  int32_t late = (int32_t)(micros() - due);  // still right when micros() wraps
  if (late < 0) return;
  // A sample that cannot be taken on time is left out, and the counter shows the gap.
  if (late < (int32_t)(PERIOD / 4)) {
    for (uint8_t i = 0; i < COUNT; i++) frame.readings[i] = analogRead(PINS[i]) - MIDDLE;
    frame.crc = crc16(&frame.type, sizeof(frame) - sizeof(frame.sync) - sizeof(frame.crc));
    Serial.write((const uint8_t *)&frame, sizeof(frame));
  }
  frame.counter++;
  due += PERIOD;
}
