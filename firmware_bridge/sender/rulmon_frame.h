/* Sends readings to `rulmon bridge` as binary frames. C99 or C++; no allocation, no library calls.
 * docs/bridge.md has the layout. MIT licence.
 *
 *     rulmon_sender sender;
 *     rulmon_init(&sender, write_to_uart, NULL);
 *     rulmon_send_value(&sender, 0, cycles, 1.83f);
 *
 * Use one sender for each port, and from one thread or interrupt at a time.
 */
#ifndef RULMON_FRAME_H
#define RULMON_FRAME_H

#include <stddef.h>
#include <stdint.h>

#define RULMON_NO_AGE 0xFFFFFFFFul /* as the age: the bridge stamps the reading with its own clock */

/* Must send or copy all the bytes before it returns. */
typedef void (*rulmon_write)(void *context, const uint8_t *bytes, size_t count);

typedef struct {
    rulmon_write write;
    void *context;
    uint16_t sequence;
    uint8_t wrapped;
} rulmon_sender;

/* Names that end in an underscore are internal. */
enum {
    RULMON_VERSION_ = 1,
    RULMON_VALUE_ = 0,
    RULMON_BURST_ = 1,
    RULMON_WRAPPED_ = 0x80,
    RULMON_BODY_ = 11,    /* where the body starts: after the delimiter, the COBS byte and the header */
    RULMON_TRAILER_ = 5,  /* the CRC and the delimiter */
    RULMON_SAMPLES_ = 48  /* in one frame; at most 118, so that COBS adds exactly one byte */
};

typedef char rulmon_float_has_32_bits_[sizeof(float) == 4 ? 1 : -1];

static inline uint8_t *rulmon_put_(uint8_t *at, uint32_t number, uint8_t size) {
    for (; size > 0; size--, number >>= 8) *at++ = (uint8_t)number;
    return at;
}

/* Puts the header and the CRC around the body, which stops at `end`, encodes in place and sends. */
static inline void rulmon_finish_(rulmon_sender *sender, uint8_t kind, uint8_t channel, uint32_t age,
                                  uint8_t *frame, uint8_t *end) {
    uint32_t crc = 0xFFFFFFFFul;
    uint8_t *at, *zero, bit;

    frame[2] = RULMON_VERSION_;
    frame[3] = (uint8_t)(kind | sender->wrapped);
    frame[4] = channel;
    rulmon_put_(rulmon_put_(frame + 5, sender->sequence, 2), age, 4);
    if (++sender->sequence == 0) sender->wrapped = RULMON_WRAPPED_;

    for (at = frame + 2; at < end; at++) {
        crc ^= *at;
        for (bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ ((crc & 1) ? 0xEDB88320u : 0);
    }
    end = rulmon_put_(end, ~crc, 4);

    /* COBS: the extra first byte, and each zero, becomes the distance to the next zero. */
    frame[0] = *end = 0;
    for (zero = frame + 1, at = frame + 2; at <= end; at++) {
        if (*at == 0) {
            *zero = (uint8_t)(at - zero);
            zero = at;
        }
    }
    sender->write(sender->context, frame, (size_t)(end - frame) + 1);
}

static inline void rulmon_init(rulmon_sender *sender, rulmon_write write, void *context) {
    sender->write = write;
    sender->context = context;
    sender->sequence = 0;
    sender->wrapped = 0;
}

static inline void rulmon_send_value(rulmon_sender *sender, uint8_t channel, uint32_t age, float value) {
    uint8_t frame[RULMON_BODY_ + 4 + RULMON_TRAILER_], i;
    uint32_t bits;
    for (i = 0; i < 4; i++) ((unsigned char *)&bits)[i] = ((const unsigned char *)&value)[i];
    rulmon_finish_(sender, RULMON_VALUE_, channel, age, frame, rulmon_put_(frame + RULMON_BODY_, bits, 4));
}

/* Samples `first` to `first + count - 1` of a burst of `total`, for a burst too large to hold. Send the
 * parts in order. */
static inline void rulmon_send_burst_part(rulmon_sender *sender, uint8_t channel, uint32_t age,
                                          uint16_t total, uint16_t first, const int16_t *samples,
                                          uint16_t count) {
    uint8_t frame[RULMON_BODY_ + 4 + 2 * RULMON_SAMPLES_ + RULMON_TRAILER_], *at, i;
    while (count > 0) {
        at = rulmon_put_(rulmon_put_(frame + RULMON_BODY_, total, 2), first, 2);
        for (i = 0; i < RULMON_SAMPLES_ && count > 0; i++, count--, first++) {
            at = rulmon_put_(at, (uint16_t)*samples++, 2);
        }
        rulmon_finish_(sender, RULMON_BURST_, channel, age, frame, at);
    }
}

/* The bridge publishes the burst's RMS, peak, crest factor and kurtosis. */
static inline void rulmon_send_burst(rulmon_sender *sender, uint8_t channel, uint32_t age,
                                     const int16_t *samples, uint16_t count) {
    rulmon_send_burst_part(sender, channel, age, count, 0, samples, count);
}

#endif
